//! A second `CellGroupConfig` changes only what its need codes say.

use ferrue_nr::config::{BwpDownlinkDedicated, McsTableName};
use ferrue_rrc::{Applied, InForce, encode};
use serde_json::{Value, json};

fn apply(in_force: &mut InForce, mut group: Value) -> Applied {
    group["cellGroupId"] = 0.into();
    in_force
        .apply("CellGroupConfig", &encode("CellGroupConfig", &group).unwrap())
        .unwrap()
}

fn apply_to_bwp(in_force: &mut InForce, bwp: Value) -> BwpDownlinkDedicated {
    let group = json!({ "spCellConfig": { "spCellConfigDedicated": { "tag-Id": 0, "initialDownlinkBWP": bwp } } });
    apply(in_force, group)
        .configuration
        .dedicated
        .unwrap()
        .initial_bwp
        .unwrap()
}

fn pdsch(mut fields: Value) -> Value {
    fields["resourceAllocation"] = "resourceAllocationType1".into();
    fields["rbg-Size"] = "config1".into();
    fields["prb-BundlingType"] = json!({ "staticBundling": {} });
    json!({ "pdsch-Config": { "setup": fields } })
}

#[test]
fn need_m_stays_need_s_returns_to_its_default_and_release_removes() {
    let mut in_force = InForce::default();
    let dmrs = json!({ "setup": { "dmrs-AdditionalPosition": "pos1" } });
    apply_to_bwp(
        &mut in_force,
        pdsch(json!({ "mcs-Table": "qam256", "dmrs-DownlinkForPDSCH-MappingTypeA": dmrs })),
    );
    let untouched = apply_to_bwp(&mut in_force, json!({})).pdsch.unwrap();
    assert_eq!(untouched.mcs_table, McsTableName::Qam256);
    let changed = apply_to_bwp(&mut in_force, pdsch(json!({}))).pdsch.unwrap();
    assert_eq!(
        (changed.mcs_table, changed.dmrs_a.unwrap().additional_position),
        (McsTableName::Qam64, 1)
    );
    assert_eq!(
        apply_to_bwp(&mut in_force, json!({ "pdsch-Config": { "release": null } })).pdsch,
        None
    );
    assert_eq!(
        apply_to_bwp(&mut in_force, pdsch(json!({}))).pdsch.unwrap().dmrs_a,
        None
    );
}

#[test]
fn lists_are_released_modified_and_extended_by_identity() {
    let mut in_force = InForce::default();
    let space = |id: u8| json!({ "searchSpaceId": id, "controlResourceSetId": id });
    let first = json!({ "searchSpacesToAddModList": [space(2), space(3), space(4)] });
    apply_to_bwp(&mut in_force, json!({ "pdcch-Config": { "setup": first } }));
    let second = json!({
        "searchSpacesToAddModList": [space(5), { "searchSpaceId": 3, "duration": 2 }],
        "searchSpacesToReleaseList": [2],
        "searchSpacesToAddModListExt-v1700": [{}, { "searchSpaceLinkingId-r17": 7 }],
    });
    let spaces = apply_to_bwp(&mut in_force, json!({ "pdcch-Config": { "setup": second } }))
        .pdcch
        .unwrap()
        .search_spaces;
    let found: Vec<_> = spaces
        .iter()
        .map(|space| (space.id, space.coreset, space.duration, space.linking_id))
        .collect();
    assert_eq!(found, [(3, 3, 2, Some(7)), (4, 4, 1, None), (5, 5, 1, None)]);
}

#[test]
fn semi_persistent_configurations_are_told_by_their_index() {
    let mut in_force = InForce::default();
    let sps = |index: u8| json!({ "periodicity": "ms10", "nrofHARQ-Processes": 1, "sps-ConfigIndex-r16": index });
    assert_eq!(
        apply_to_bwp(&mut in_force, json!({ "sps-ConfigToAddModList-r16": [sps(1), sps(4)] }))
            .sps
            .len(),
        2
    );
    let left = apply_to_bwp(&mut in_force, json!({ "sps-ConfigToReleaseList-r16": [1] })).sps;
    assert_eq!(left.iter().map(|sps| sps.index).collect::<Vec<_>>(), [Some(4)]);
}

#[test]
fn re_establishment_is_asked_once() {
    let mut in_force = InForce::default();
    let bearer = json!({ "logicalChannelIdentity": 1, "reestablishRLC": "true" });
    assert!(
        apply(&mut in_force, json!({ "rlc-BearerToAddModList": [bearer] }))
            .configuration
            .bearers[0]
            .reestablish
    );
    assert!(!apply(&mut in_force, json!({})).configuration.bearers[0].reestablish);
}

#[test]
fn what_is_not_supported_is_named() {
    let dmrs = json!({ "setup": { "dmrs-TypeEnh-r18": "enabled" } });
    let bwp = pdsch(json!({ "dmrs-DownlinkForPDSCH-MappingTypeA": dmrs }));
    let group = json!({
        "spCellConfig": { "spCellConfigDedicated": { "tag-Id": 0, "initialDownlinkBWP": bwp } },
        "sCellToAddModList": [{ "sCellIndex": 1 }],
    });
    let unsupported = apply(&mut InForce::default(), group).unsupported;
    assert_eq!(
        unsupported,
        [
            "dmrs-DownlinkForPDSCH-MappingTypeA.dmrs-TypeEnh-r18",
            "sCellToAddModList"
        ]
    );
}
