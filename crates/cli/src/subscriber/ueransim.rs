//! The subscriber in the YAML of UERANSIM's UE.

use ferrue_pipeline::nas::{Nea, OperatorKey, SessionRequest, Snssai, Subscriber};

use super::tree::Field;
use super::{Dialect, NO_SD, Provision, digits, imsi, key_of, session_type, slice, suci};

fn snssai(group: &Field) -> Result<Snssai, String> {
    let sst = group.get("sst")?;
    Ok(slice(
        sst.octet()?.ok_or_else(|| sst.missing())?,
        group.get("sd")?.number(NO_SD)?,
    ))
}

fn session(group: &Field) -> Result<SessionRequest, String> {
    if group.get("emergency")?.flag()? == Some(true) {
        return Err(format!(
            "{} is an emergency session, which ferrue does not have",
            group.name
        ));
    }
    let mut session = SessionRequest::default();
    session.dnn = group.get("apn")?.text()?.map(str::to_owned);
    let kind = group.get("type")?;
    session.kind = session_type(&kind.name, kind.text()?)?;
    let slice = group.get("slice")?;
    session.snssai = slice.is_present().then(|| snssai(&slice)).transpose()?;
    Ok(session)
}

/// The algorithms that a group such as `{ EA1: true, EA2: false }` does not turn off.
fn offered<A: Copy>(all: &[A], group: &Field, switch: impl Fn(A) -> String) -> Result<Vec<A>, String> {
    let mut offered = Vec::new();
    for &algorithm in all {
        if group.get(&switch(algorithm))?.flag()? != Some(false) {
            offered.push(algorithm);
        }
    }
    Ok(offered)
}

pub(super) fn read(root: &Field) -> Result<Provision, String> {
    let op = key_of(&root.get("op")?)?;
    let operator_key = match root.get("opType")?.required()?.to_ascii_uppercase().as_str() {
        "OP" => OperatorKey::Op(op),
        "OPC" => OperatorKey::Opc(op),
        _ => return Err("opType must be 'OP' or 'OPC'".into()),
    };
    let imsi = imsi("supi, after `imsi-`,", root.get("supi")?.required()?)?;
    let k = key_of(&root.get("key")?)?;
    let mut subscriber = Subscriber::new(&imsi, k, operator_key).map_err(|error| error.to_string())?;

    let mcc = digits("mcc", root.get("mcc")?.required()?, 3..=3)?;
    let mnc = digits("mnc", root.get("mnc")?.required()?, 2..=3)?;
    if !imsi.starts_with(&format!("{mcc}{mnc}")) {
        return Err(format!("supi does not start with mcc {mcc} and mnc {mnc}"));
    }
    subscriber.mnc_digits = Some(mnc.len() as u8);
    if let Some(imeisv) = root.get("imeiSv")?.text()? {
        subscriber.imeisv = Some(digits("imeiSv", imeisv, 16..=16)?);
    }
    if let Some(indicator) = root.get("routingIndicator")?.text()? {
        subscriber.routing_indicator = Some(digits("routingIndicator", indicator, 1..=4)?);
    }
    subscriber.suci = suci(
        Dialect::Ueransim.names(),
        root.get("protectionScheme")?.octet()?.unwrap_or(0),
        root.get("homeNetworkPublicKeyId")?.octet()?,
        root.get("homeNetworkPublicKey")?.text()?,
    )?;
    let ciphering = |nea: Nea| format!("EA{}", nea.identity());
    subscriber.ciphering = offered(&subscriber.ciphering, &root.get("ciphering")?, ciphering)?;
    subscriber.integrity = offered(&subscriber.integrity, &root.get("integrity")?, |nia| {
        format!("IA{}", nia.identity())
    })?;

    // The default configured NSSAI serves only where there is no configured one (TS 24.501 5.5.1.2.2).
    let mut slices = root.get("configured-nssai")?.items()?;
    if slices.is_empty() {
        slices = root.get("default-nssai")?.items()?;
    }
    subscriber.slices = slices.iter().map(snssai).collect::<Result<_, _>>()?;
    let sessions = root.get("sessions")?.items()?;
    subscriber.sessions = sessions.iter().map(session).collect::<Result<_, _>>()?;
    Provision::new(subscriber, Dialect::Ueransim)
}
