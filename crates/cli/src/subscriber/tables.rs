//! `[usim]` and `[[sessions]]` of ferrue's own configuration.

use std::path::PathBuf;

use ferrue_pipeline::nas::{Nea, Nia, OperatorKey, SessionRequest, Snssai, Subscriber};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use zeroize::Zeroizing;

use super::{Dialect, NO_SD, Provision, digits, imsi, key, session_type, slice, suci};

/// Digits or a key. Unlike serde's own complaint about another type, this one does not quote the value.
struct Text(Zeroizing<String>);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer) {
            Ok(toml::Value::String(text)) => Ok(Self(text.into())),
            Ok(toml::Value::Integer(number)) => Ok(Self(number.to_string().into())),
            _ => Err(D::Error::custom("a string in quotes is expected")),
        }
    }
}

fn text(value: &Option<Text>) -> Option<&str> {
    value.as_ref().map(|text| text.0.trim())
}

/// A number, or a string of hex digits as the core's subscription shows it.
#[derive(Clone, Copy)]
struct Sd(u32);

impl<'de> Deserialize<'de> for Sd {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let sd = match toml::Value::deserialize(deserializer)? {
            toml::Value::Integer(number) => u32::try_from(number).ok(),
            toml::Value::String(hex) => u32::from_str_radix(hex.trim().trim_start_matches("0x"), 16).ok(),
            _ => None,
        };
        sd.filter(|&sd| sd <= NO_SD)
            .map(Self)
            .ok_or_else(|| D::Error::custom("an SD is a number up to 0xffffff, or six hex digits in quotes"))
    }
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Scheme {
    #[default]
    Null = 0,
    ProfileA = 1,
    ProfileB = 2,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SliceTable {
    sst: u8,
    sd: Option<Sd>,
}

/// `[usim]`
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct UsimTable {
    imsi: Option<Text>,
    k: Option<Text>,
    op: Option<Text>,
    opc: Option<Text>,
    mnc_digits: Option<u8>,
    routing_indicator: Option<Text>,
    imeisv: Option<Text>,
    suci: Scheme,
    home_key_id: Option<u8>,
    home_public_key: Option<Text>,
    ciphering: Option<Vec<String>>,
    integrity: Option<Vec<String>>,
    slices: Vec<SliceTable>,
    pub sqn_file: Option<PathBuf>,
}

/// An entry of `[[sessions]]`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SessionTable {
    dnn: Option<String>,
    sst: Option<u8>,
    sd: Option<Sd>,
    #[serde(rename = "type")]
    kind: Option<String>,
}

fn snssai(sst: u8, sd: Option<Sd>) -> Snssai {
    slice(sst, sd.map(|sd| sd.0))
}

impl SessionTable {
    fn request(&self) -> Result<SessionRequest, String> {
        if self.sd.is_some() && self.sst.is_none() {
            return Err("sessions.sd needs an sst beside it".into());
        }
        let mut request = SessionRequest::default();
        request.dnn = self.dnn.clone().filter(|dnn| !dnn.is_empty());
        request.snssai = self.sst.map(|sst| snssai(sst, self.sd));
        request.kind = session_type("sessions.type", self.kind.as_deref())?;
        Ok(request)
    }
}

fn algorithms<A: Copy + ToString>(name: &str, listed: &[String], all: &[A]) -> Result<Vec<A>, String> {
    let known: Vec<_> = all.iter().map(A::to_string).collect();
    let find = |word: &String| {
        let place = known.iter().position(|known| known.eq_ignore_ascii_case(word));
        place
            .map(|place| all[place])
            .ok_or_else(|| format!("{name} may list only {}", known.join(", ")))
    };
    listed.iter().map(find).collect()
}

impl UsimTable {
    /// Whether it says who the subscriber is.
    pub fn names_subscriber(&self) -> bool {
        [&self.imsi, &self.k, &self.op, &self.opc]
            .iter()
            .any(|value| value.is_some())
    }

    /// On the loopback, the IMSI and each key that the table leaves out are those that the loopback's core knows.
    pub fn provision(&self, sessions: Option<&[SessionTable]>, is_loopback: bool) -> Result<Provision, String> {
        let need = |name: &str, value, on_loopback: &'static str| {
            text(value)
                .or(is_loopback.then_some(on_loopback))
                .ok_or_else(|| format!("usim.{name} is missing: a subscriber needs imsi, k, and opc or op"))
        };
        let imsi = imsi("usim.imsi", need("imsi", &self.imsi, ferrue_sim::IMSI)?)?;
        let k = key("usim.k", need("k", &self.k, ferrue_sim::K)?)?;
        let operator_key = match text(&self.op) {
            Some(_) if self.opc.is_some() => {
                return Err("usim.op and usim.opc are both given: keep the one that the core has".into());
            }
            Some(op) => OperatorKey::Op(key("usim.op", op)?),
            None => OperatorKey::Opc(key("usim.opc", need("opc", &self.opc, ferrue_sim::OPC)?)?),
        };
        let mut subscriber = Subscriber::new(&imsi, k, operator_key).map_err(|error| error.to_string())?;
        subscriber.mnc_digits = self.mnc_digits;
        if let Some(indicator) = text(&self.routing_indicator) {
            subscriber.routing_indicator = Some(digits("usim.routing_indicator", indicator, 1..=4)?);
        }
        if let Some(imeisv) = text(&self.imeisv) {
            subscriber.imeisv = Some(digits("usim.imeisv", imeisv, 16..=16)?);
        }
        let public_key = text(&self.home_public_key);
        if matches!(self.suci, Scheme::Null) && public_key.is_some() {
            return Err("usim.home_public_key conceals nothing without suci = \"profile_a\" or \"profile_b\"".into());
        }
        subscriber.suci = suci(Dialect::Ferrue.names(), self.suci as u8, self.home_key_id, public_key)?;
        if let Some(listed) = &self.ciphering {
            subscriber.ciphering = algorithms("usim.ciphering", listed, &Nea::ALL)?;
        }
        if let Some(listed) = &self.integrity {
            subscriber.integrity = algorithms("usim.integrity", listed, &Nia::ALL)?;
        }
        subscriber.slices = self.slices.iter().map(|slice| snssai(slice.sst, slice.sd)).collect();
        if let Some(sessions) = sessions {
            subscriber.sessions = sessions.iter().map(SessionTable::request).collect::<Result<_, _>>()?;
        }
        Provision::new(subscriber, Dialect::Ferrue)
    }
}
