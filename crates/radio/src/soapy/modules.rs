//! The list of driver modules, which the `soapysdr` crate does not offer.

use std::ffi::{CStr, c_char};

unsafe extern "C" {
    fn SoapySDR_listModules(length: *mut usize) -> *mut *mut c_char;
    fn SoapySDRStrings_clear(strings: *mut *mut *mut c_char, length: usize);
}

pub(super) fn list() -> Vec<String> {
    let mut length = 0;
    // SAFETY: SoapySDR returns an array of `length` C strings, which are ours until we hand them back to be freed.
    unsafe {
        let mut strings = SoapySDR_listModules(&mut length);
        let paths = (0..length)
            .map(|index| CStr::from_ptr(*strings.add(index)).to_string_lossy().into())
            .collect();
        SoapySDRStrings_clear(&mut strings, length);
        paths
    }
}
