//! Plain loops, compiled once more for wider vectors.

/// Defines a function whose body the compiler vectorises for each SIMD level, and which picks one at run time.
macro_rules! vectorised {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        $visibility fn $name($($argument: $type),*) $(-> $result)? {
            #[inline(always)]
            fn portable($($argument: $type),*) $(-> $result)? $body

            ferrue_fec::cpu::Level::best().vectorise(#[inline(always)] || portable($($argument),*))
        }
    };
}

pub(crate) use vectorised;
