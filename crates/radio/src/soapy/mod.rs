//! Real radios, through SoapySDR.

use crate::{Error, Radio, Spec};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Settings {
    device: Vec<(String, String)>,
}

impl Settings {
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        self.device.push((key.into(), value.into()));
        Ok(())
    }
}

pub(crate) fn open(_: &Settings, _: &Spec) -> Result<Radio, Error> {
    Err(Error::input("soapy", "this build of ferrue has no SoapySDR support"))
}
