//! What the gNB reads of a UE's radio capability (TS 38.306 4.2.7). It only reports this, and schedules as configured.

use serde_json::Value;

use crate::statistics::Capability;

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The entry of a list that an identity from 1 names.
fn entry<'a>(list: &'a Value, id: &Value) -> &'a Value {
    let index = id.as_u64().and_then(|id| id.checked_sub(1));
    index.map_or(&Value::Null, |index| &list[index as usize])
}

fn layers(name: &Value) -> u8 {
    match name.as_str() {
        Some("twoLayers") => 2,
        Some("fourLayers") => 4,
        Some("eightLayers") => 8,
        _ => 1,
    }
}

/// The first `FeatureSet` of the first band combination that begins with `band`.
fn feature_set(capability: &Value, band: u16) -> Option<&Value> {
    let combination = items(&capability["rf-Parameters"]["supportedBandCombinationList"])
        .find(|combination| combination["bandList"][0]["nr"]["bandNR"] == band)?;
    let index = combination["featureSetCombination"].as_u64()?;
    Some(&capability["featureSetCombinations"][index as usize][0][0]["nr"])
}

/// Reads the IEs of `UECapabilityInformation`. Gives `None` if they have no sound container for NR.
pub(super) fn read(fields: &Value, band: u16) -> Option<Capability> {
    let container = items(&fields["ue-CapabilityRAT-ContainerList"]).find(|container| container["rat-Type"] == "nr")?;
    let bytes = hex::decode(container["ue-CapabilityRAT-Container"].as_str()?).ok()?;
    let capability = ferrue_rrc::decode("UE-NR-Capability", &bytes).ok()?;
    let band_nr = items(&capability["rf-Parameters"]["supportedBandListNR"]).find(|entry| entry["bandNR"] == band);
    let set = feature_set(&capability, band).unwrap_or(&Value::Null);
    let sets = &capability["featureSets"];
    let downlink = entry(&sets["featureSetsDownlink"], &set["downlinkSetNR"]);
    let downlink = entry(
        &sets["featureSetsDownlinkPerCC"],
        &downlink["featureSetListPerDownlinkCC"][0],
    );
    let uplink = entry(&sets["featureSetsUplink"], &set["uplinkSetNR"]);
    let uplink = entry(&sets["featureSetsUplinkPerCC"], &uplink["featureSetListPerUplinkCC"][0]);
    Some(Capability {
        has_band: band_nr.is_some(),
        downlink_256qam: capability["phy-Parameters"]["phy-ParametersFR1"]["pdsch-256QAM-FR1"].is_string(),
        uplink_256qam: band_nr.is_some_and(|band_nr| band_nr["pusch-256QAM"].is_string()),
        downlink_layers: layers(&downlink["maxNumberMIMO-LayersPDSCH"]),
        uplink_layers: layers(&uplink["mimo-CB-PUSCH"]["maxNumberMIMO-LayersCB-PUSCH"]),
    })
}
