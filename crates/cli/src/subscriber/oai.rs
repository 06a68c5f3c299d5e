//! The subscriber in the `uicc0` of OAI's nrUE, as libconfig or YAML.

use ferrue_pipeline::nas::{OperatorKey, SessionRequest, Subscriber};

use super::tree::Field;
use super::{Dialect, NO_SD, Provision, digits, imsi, key, session_type, slice};

// What the nrUE has where its file is silent. The keys are the published ones of OAI's tutorials.
const DEFAULT_IMSI: &str = "2089900007487";
const DEFAULT_KEY: &str = "fec86ba6eb707ed08905757b1bb44b8f";
const DEFAULT_OPC: &str = "c42449363bbad02b66d16bc975d77cc1";
const DEFAULT_DNN: &str = "oai";
const DEFAULT_SST: u8 = 1;

/// Reads `uicc0` itself, as older releases have it, or an entry of its `pdu_sessions`.
fn session(group: &Field, defaulted: &mut Vec<String>) -> Result<SessionRequest, String> {
    let mut session = SessionRequest::default();
    let dnn = text_or(&group.get("dnn")?, DEFAULT_DNN, defaulted)?;
    session.dnn = Some(dnn.to_owned()).filter(|dnn| !dnn.is_empty());
    let sst = group.get("nssai_sst")?.octet()?.unwrap_or(DEFAULT_SST);
    session.snssai = Some(slice(sst, group.get("nssai_sd")?.number(NO_SD)?));
    let kind = group.get("type")?;
    session.kind = session_type(&kind.name, kind.text()?)?;
    Ok(session)
}

fn text_or<'a>(field: &Field<'a>, default: &'a str, defaulted: &mut Vec<String>) -> Result<&'a str, String> {
    if !field.is_present() {
        defaulted.push(field.name.clone());
    }
    Ok(field.text()?.unwrap_or(default))
}

pub(super) fn read(uicc: &Field) -> Result<Provision, String> {
    if !uicc.is_present() {
        return Err("uicc0 is empty, or is not at the top level".into());
    }
    if uicc.get("@include")?.is_present() {
        return Err("uicc0 has an @include, which ferrue does not follow: put those settings into uicc0".into());
    }
    let mut defaulted = Vec::new();
    let imsi = imsi("uicc0.imsi", text_or(&uicc.get("imsi")?, DEFAULT_IMSI, &mut defaulted)?)?;
    let k = key("uicc0.key", text_or(&uicc.get("key")?, DEFAULT_KEY, &mut defaulted)?)?;
    let opc = key("uicc0.opc", text_or(&uicc.get("opc")?, DEFAULT_OPC, &mut defaulted)?)?;
    let mut subscriber = Subscriber::new(&imsi, k, OperatorKey::Opc(opc)).map_err(|error| error.to_string())?;
    // The name is OAI's.
    subscriber.mnc_digits = uicc.get("nmc_size")?.octet()?;
    if let Some(imeisv) = uicc.get("imeisv")?.text()? {
        subscriber.imeisv = Some(digits("uicc0.imeisv", imeisv, 16..=16)?);
    }
    let listed = uicc.get("pdu_sessions")?;
    subscriber.sessions.clear();
    for group in listed.items()? {
        subscriber.sessions.push(session(&group, &mut defaulted)?);
    }
    if !listed.is_present() {
        subscriber.sessions.push(session(uicc, &mut defaulted)?);
    }
    Ok(Provision {
        defaulted,
        ..Provision::new(subscriber, Dialect::Oai)?
    })
}
