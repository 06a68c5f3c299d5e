//! The subscriber in srsUE's ue.conf.

use std::collections::BTreeMap;

use ferrue_pipeline::nas::{Nea, Nia, OperatorKey, SessionRequest, Subscriber};

use super::tree::{Field, Tree};
use super::{Dialect, NO_SD, Provision, digits, imsi, key_of, session_type, slice};

/// The software version that srsUE puts in place of the IMEI's check digit.
const SOFTWARE_VERSION: &str = "53";

/// The INI syntax of Boost's program options: `#` starts a comment anywhere, and `section.key` needs no heading.
fn parse(text: &str) -> Result<Tree, String> {
    let mut sections = BTreeMap::<&str, Vec<_>>::new();
    let mut heading = "";
    for (line, number) in text.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or_default().trim();
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            heading = name.trim();
        } else if let Some((name, value)) = line.split_once('=') {
            let (section, key) = name
                .split_once('.')
                .filter(|_| heading.is_empty())
                .unwrap_or((heading, name));
            let entry = (key.trim().to_owned(), Tree::scalar(value.trim()));
            sections.entry(section).or_default().push(entry);
        } else if !line.is_empty() {
            return Err(format!("line {number} is neither a [section] nor a key = value"));
        }
    }
    let group = |(name, entries): (&str, Vec<_>)| (name.to_owned(), Tree::Group(entries.into()));
    Ok(Tree::Group(sections.into_iter().map(group).collect()))
}

/// The identities in a list such as `1,2,3`.
fn identities(list: &Field) -> Result<Option<Vec<u8>>, String> {
    let identity = |word: &str| {
        let identity = word.trim().parse().ok().filter(|&identity| identity <= 3);
        identity.ok_or_else(|| format!("{} must list numbers from 0 to 3, as in 1,2,3", list.name))
    };
    list.text()?
        .map(|text| text.split(',').map(identity).collect())
        .transpose()
}

fn check_card(usim: &Field) -> Result<(), String> {
    if usim.get("imsi")?.required()?.starts_with(['"', '\'']) {
        return Err(
            "usim.imsi is in quotes, which srsUE does not take. If this is ferrue's own TOML, give it without \
             --ue-config"
                .into(),
        );
    }
    if usim
        .get("mode")?
        .text()?
        .is_some_and(|mode| !mode.eq_ignore_ascii_case("soft"))
    {
        return Err("usim.mode must be soft: ferrue does not read a real card, and needs the keys in the file".into());
    }
    if usim
        .get("algo")?
        .text()?
        .is_some_and(|algo| algo.eq_ignore_ascii_case("xor"))
    {
        return Err(
            "usim.algo is xor, the test algorithm, and ferrue authenticates only with Milenage: set algo = milenage, \
             with the subscriber's opc"
                .into(),
        );
    }
    Ok(())
}

pub(super) fn read(text: &str) -> Result<Provision, String> {
    let tree = parse(text)?;
    let usim = tree.root().get("usim")?;
    let nas = tree.root().get("nas")?;
    let slicing = tree.root().get("slicing")?;
    check_card(&usim)?;
    let op = usim.get("op")?;
    let opc = usim.get("opc")?;
    let operator_key = match (op.is_present(), opc.is_present()) {
        (true, true) => return Err("usim.op and usim.opc are both given: keep the one that the core has".into()),
        (true, false) => OperatorKey::Op(key_of(&op)?),
        (false, _) => OperatorKey::Opc(key_of(&opc)?),
    };
    let imsi = imsi("usim.imsi", usim.get("imsi")?.required()?)?;
    let k = key_of(&usim.get("k")?)?;
    let mut subscriber = Subscriber::new(&imsi, k, operator_key).map_err(|error| error.to_string())?;
    if let Some(imei) = usim.get("imei")?.text()? {
        subscriber.imeisv = Some(format!(
            "{}{SOFTWARE_VERSION}",
            &digits("usim.imei", imei, 15..=15)?[..14]
        ));
    }
    if let Some(listed) = identities(&nas.get("eea")?)? {
        subscriber.ciphering = listed.into_iter().filter_map(Nea::from_identity).collect();
    }
    if let Some(listed) = identities(&nas.get("eia")?)? {
        // NIA0 is never offered.
        subscriber.integrity = listed.into_iter().filter_map(Nia::from_identity).collect();
    }

    let mut session = SessionRequest::default();
    session.dnn = nas.get("apn")?.text()?.filter(|apn| !apn.is_empty()).map(str::to_owned);
    session.kind = session_type("nas.apn_protocol", nas.get("apn_protocol")?.text()?)?;
    if slicing.get("enable")?.flag()? == Some(true) {
        let sst = slicing.get("nssai-sst")?.octet()?.unwrap_or(1);
        // srsUE has an SD of 1 unless told, and sends none for 0.
        let sd = slicing.get("nssai-sd")?.number(NO_SD)?.unwrap_or(1);
        session.snssai = Some(slice(sst, Some(sd).filter(|&sd| sd != 0)));
    }
    subscriber.sessions = vec![session];
    Provision::new(subscriber, Dialect::Srsue)
}
