//! The IEs of the RRC messages that the gNB sends only with a core, in the JSON form of `ferrue_rrc`.

use serde_json::{Value, json};

use super::bearers::Drb;
use crate::config::Config;
use crate::core::Algorithms;
use crate::error::Error;
use crate::gnb::bearer_config::{drb_bearer, drb_lcid, srb_bearer};
use crate::gnb::messages::encode;

pub(super) const SRB2: u8 = 2;

pub(super) fn information_transfer(nas: Option<&[u8]>) -> Value {
    nas.map_or(json!({}), |nas| json!({"dedicatedNAS-Message": hex::encode(nas)}))
}

pub(super) fn security_mode_command(algorithms: Algorithms) -> Value {
    json!({"securityConfigSMC": {"securityAlgorithmConfig": {
        "cipheringAlgorithm": format!("nea{}", algorithms.nea.identity()),
        "integrityProtAlgorithm": format!("nia{}", algorithms.integrity_identity()),
    }}})
}

pub(super) fn capability_enquiry(band: u16) -> Result<Value, Error> {
    let filter = json!({"frequencyBandListFilter": [{"bandInformationNR": {"bandNR": band}}]});
    let filter = hex::encode(encode("UE-CapabilityRequestFilterNR", &filter)?);
    Ok(json!({"ue-CapabilityRAT-RequestList": [{"rat-Type": "nr", "capabilityRequestFilter": filter}]}))
}

fn drb_to_add(drb: &Drb, config: &Config) -> Value {
    let bearers = &config.bearers;
    let header = if bearers.sdap_headers { "present" } else { "absent" };
    let sdap = json!({
        "pdu-Session": drb.flow.session, "sdap-HeaderDL": header, "sdap-HeaderUL": header,
        "defaultDRB": drb.flow.is_default(), "mappedQoS-FlowsToAdd": [drb.flow.qfi],
    });
    let size = format!("len{}bits", bearers.pdcp_sn_bits);
    let mut pdcp = json!({
        "discardTimer": bearers.discard_ms.map_or("infinity".to_owned(), |ms| format!("ms{ms}")),
        "pdcp-SN-SizeUL": size, "pdcp-SN-SizeDL": size, "headerCompression": {"notUsed": null},
    });
    if config.security.drb_integrity {
        pdcp["integrityProtection"] = json!("enabled");
    }
    if bearers.status_report {
        pdcp["statusReportRequired"] = json!("true");
    }
    json!({
        "cnAssociation": {"sdap-Config": sdap}, "drb-Identity": drb.id,
        "pdcp-Config": {"drb": pdcp, "t-Reordering": format!("ms{}", bearers.reordering_ms)},
    })
}

/// The two parts of an `RRCReconfiguration` that change.
pub(super) struct Reconfiguration {
    radio_bearers: Value,
    cell_group: Value,
}

/// Appends to a list, which is made if it is not there.
fn append(parent: &mut Value, list: &str, item: Value) {
    match &mut parent[list] {
        Value::Array(items) => items.push(item),
        other => *other = json!([item]),
    }
}

impl Reconfiguration {
    /// One that changes nothing yet.
    pub fn new() -> Self {
        Self {
            radio_bearers: json!({}),
            cell_group: json!({"cellGroupId": 0}),
        }
    }

    /// The first of a connection, which adds SRB2. Its `cell_group` has the RLC bearer of DRB 1 already, as the user's
    /// patch may have changed it.
    pub fn first(cell_group: &Value, first_drb: &Drb, config: &Config) -> Self {
        let mut cell_group = cell_group.clone();
        append(&mut cell_group, "rlc-BearerToAddModList", srb_bearer(SRB2));
        Self {
            radio_bearers: json!({
                "srb-ToAddModList": [{"srb-Identity": SRB2}], "drb-ToAddModList": [drb_to_add(first_drb, config)],
            }),
            cell_group,
        }
    }

    pub fn add(&mut self, drb: &Drb, config: &Config) {
        append(&mut self.radio_bearers, "drb-ToAddModList", drb_to_add(drb, config));
        let bearer = drb_bearer(drb.id, drb.flow.is_default(), config);
        append(&mut self.cell_group, "rlc-BearerToAddModList", bearer);
    }

    pub fn release(&mut self, drb: &Drb) {
        append(&mut self.radio_bearers, "drb-ToReleaseList", json!(drb.id));
        append(&mut self.cell_group, "rlc-BearerToReleaseList", json!(drb_lcid(drb.id)));
    }

    pub fn recover(&mut self, drb: &Drb) {
        let recovered = json!({"drb-Identity": drb.id, "recoverPDCP": "true"});
        append(&mut self.radio_bearers, "drb-ToAddModList", recovered);
    }

    pub fn with_nas(self, nas: Option<&[u8]>) -> Value {
        let mut extension = json!({"masterCellGroup": self.cell_group});
        if let Some(nas) = nas {
            extension["dedicatedNAS-MessageList"] = json!([hex::encode(nas)]);
        }
        json!({"radioBearerConfig": self.radio_bearers, "nonCriticalExtension": extension})
    }
}
