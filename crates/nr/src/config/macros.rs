//! Declares information elements: each line gives a field's names in TS 38.331, its type and its default.

/// Declares a struct for each ASN.1 SEQUENCE, with its `Default`, its reader and its `Deserialize`.
///
/// A line reads `"name" | "other name" => field: Type = default,`. Without a default, that of the type is used. The
/// members of the sequences and choices that are named after `inline` are read as if they were the struct's own.
macro_rules! sequences {
    ($(
        $(#[$doc:meta])*
        pub struct $name:ident $(inline [$($inline:literal),+ $(,)?])? {
            $($(#[$field_doc:meta])* $($key:literal)|+ => $field:ident: $type:ty $(= $default:expr)?,)*
        }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct $name {
            $(#[doc = concat!($("`", $key, "`. "),+)] $(#[$field_doc])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: or_default!($($default)?),)* }
            }
        }

        impl $crate::config::reader::Field for $name {
            fn read(&mut self, value: &serde_json::Value, reader: &mut $crate::config::reader::Reader) {
                let members = $crate::config::reader::Members {
                    fields: &[$($($key,)+)*],
                    inline: &[$($($inline),+)?],
                };
                reader.sequence(value, members, &mut |key, value, reader| {
                    $(if matches!(key, $($key)|+) {
                        $crate::config::reader::Field::read(&mut self.$field, value, reader);
                    })*
                });
            }
        }

        /// A field that is not known, and that would change the UE's behaviour, is an error.
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::config::reader::strictly(deserializer)
            }
        }
    )*};
}

/// Declares an enum for each ASN.1 ENUMERATED or CHOICE, with its reader. The first alternative is the default.
macro_rules! choices {
    ($(
        $(#[$doc:meta])*
        pub enum $name:ident {
            $($($key:literal)|+ => $variant:ident $(($type:ty))?,)+
        }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!($("`", $key, "`. "),+)] $variant $(($type))?,)+
        }

        impl Default for $name {
            fn default() -> Self {
                [$(Self::$variant $((<$type>::default()))?),+][0]
            }
        }

        impl $crate::config::reader::Field for $name {
            fn read(&mut self, value: &serde_json::Value, reader: &mut $crate::config::reader::Reader) {
                let Some((key, _content)) = reader.alternative(value, &[$($($key,)+)+]) else { return };
                $(if matches!(key, $($key)|+) {
                    *self = Self::$variant $((reader.value::<$type>(_content)))?;
                })+
            }
        }
    )*};
}

/// The given expression, or the type's default if none is given.
macro_rules! or_default {
    () => {
        Default::default()
    };
    ($value:expr) => {
        $value
    };
}
