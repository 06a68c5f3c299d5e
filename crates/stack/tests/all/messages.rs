//! What the scripted gNB sends.

use ferrue_stack::mac::{Direction, Writer};
use serde_json::{Value, json};

pub fn on_channel(channel: &str, name: &str, body: Value) -> Vec<u8> {
    ferrue_rrc::encode(channel, &json!({ "message": { "c1": { name: body } } })).unwrap()
}

pub fn in_transaction(channel: &str, name: &str, fields: Value) -> Vec<u8> {
    on_channel(
        channel,
        name,
        json!({ "rrc-TransactionIdentifier": 2, "criticalExtensions": { name: fields } }),
    )
}

/// A cell at 15 kHz, so that a slot is a millisecond. `change` gets its initial uplink bandwidth part.
pub fn sib1(change: impl FnOnce(&mut Value)) -> Vec<u8> {
    let carriers = json!([{ "offsetToCarrier": 0, "subcarrierSpacing": "kHz15", "carrierBandwidth": 52 }]);
    let part = json!({ "genericParameters": { "locationAndBandwidth": 14025, "subcarrierSpacing": "kHz15" } });
    let mut uplink = part.clone();
    uplink["rach-ConfigCommon"] = json!({ "setup": {
        "rach-ConfigGeneric": {
            "prach-ConfigurationIndex": 16, "msg1-FDM": "one", "msg1-FrequencyStart": 0, "zeroCorrelationZoneConfig": 0,
            "preambleReceivedTargetPower": -100, "preambleTransMax": "n4", "powerRampingStep": "dB4",
            "ra-ResponseWindow": "sl10",
        },
        "ra-ContentionResolutionTimer": "sf64", "prach-RootSequenceIndex": { "l839": 1 },
        "restrictedSetConfig": "unrestrictedSet",
    } });
    change(&mut uplink);
    let network = json!({
        "plmn-IdentityList": [{ "mcc": [9, 9, 9], "mnc": [7, 0] }],
        "cellIdentity": "0".repeat(36), "cellReservedForOperatorUse": "notReserved",
    });
    let common = json!({
        "downlinkConfigCommon": {
            "frequencyInfoDL": {
                "frequencyBandList": [{ "freqBandIndicatorNR": 3 }], "offsetToPointA": 0, "scs-SpecificCarrierList": carriers,
            },
            "initialDownlinkBWP": part,
            "bcch-Config": { "modificationPeriodCoeff": "n4" },
            "pcch-Config": { "defaultPagingCycle": "rf128", "nAndPagingFrameOffset": { "oneT": null }, "ns": "one" },
        },
        "uplinkConfigCommon": {
            "frequencyInfoUL": { "scs-SpecificCarrierList": carriers },
            "initialUplinkBWP": uplink, "timeAlignmentTimerCommon": "ms2560",
        },
        "ssb-PositionsInBurst": { "inOneGroup": "10000000" }, "ssb-PeriodicityServingCell": "ms20", "ss-PBCH-BlockPower": 0,
    });
    let body =
        json!({ "cellAccessRelatedInfo": { "plmn-IdentityInfoList": [network] }, "servingCellConfigCommon": common });
    on_channel("BCCH-DL-SCH-Message", "systemInformationBlockType1", body)
}

/// SRB1 by default, power headroom reports, and perhaps a scheduling request that is sent four times at most.
pub fn cell_group(with_request: bool) -> Value {
    let resource = json!({
        "schedulingRequestResourceId": 1, "schedulingRequestID": 0, "periodicityAndOffset": { "sl10": 0 }, "resource": 0,
    });
    let pucch = if with_request {
        json!({ "schedulingRequestResourceToAddModList": [resource] })
    } else {
        json!({})
    };
    json!({
        "cellGroupId": 0,
        "mac-CellGroupConfig": {
            "schedulingRequestConfig": { "schedulingRequestToAddModList": [{ "schedulingRequestId": 0, "sr-TransMax": "n4" }] },
            "phr-Config": { "setup": {
                "phr-PeriodicTimer": "sf100", "phr-ProhibitTimer": "sf10", "phr-Tx-PowerFactorChange": "dB3",
                "multiplePHR": false, "dummy": false, "phr-Type2OtherCell": false, "phr-ModeOtherCG": "real",
            } },
            "skipUplinkTxDynamic": false,
        },
        "spCellConfig": { "spCellConfigDedicated": {
            "tag-Id": 0, "uplinkConfig": { "initialUplinkBWP": { "pucch-Config": { "setup": pucch } } },
        } },
    })
}

pub fn setup(with_request: bool) -> Vec<u8> {
    let fields = json!({ "radioBearerConfig": {}, "masterCellGroup": cell_group(with_request) });
    in_transaction("DL-CCCH-Message", "rrcSetup", fields)
}

pub fn reconfiguration(mut group: Value) -> Vec<u8> {
    group["cellGroupId"] = 0.into();
    in_transaction(
        "DL-DCCH-Message",
        "rrcReconfiguration",
        json!({ "nonCriticalExtension": { "masterCellGroup": group } }),
    )
}

/// A data bearer in acknowledged mode, with the default parameters of RLC.
pub fn data_bearer(lcid: u8, priority: u8, rate: &str) -> Value {
    json!({
        "logicalChannelIdentity": lcid, "servedRadioBearer": { "drb-Identity": lcid },
        "mac-LogicalChannelConfig": { "ul-SpecificParameters": {
            "priority": priority, "prioritisedBitRate": rate, "bucketSizeDuration": "ms100", "logicalChannelGroup": lcid,
            "logicalChannelSR-Mask": false, "logicalChannelSR-DelayTimerApplied": false,
        } },
    })
}

/// A response without its E bit: timing advance 5 and the grant 0x1234.
pub fn rar(preamble: u8, rnti: u16) -> Vec<u8> {
    (u64::from(0x40 | preamble) << 56 | 5 << 43 | 0x1234 << 16 | u64::from(rnti))
        .to_be_bytes()
        .to_vec()
}

pub fn downlink_pdu(parts: &[(u8, &[u8])]) -> Vec<u8> {
    let mut pdu = vec![0; parts.iter().map(|(_, bytes)| 4 + bytes.len()).sum()];
    let mut writer = Writer::new(Direction::Downlink, &mut pdu);
    assert!(parts.iter().all(|(lcid, bytes)| writer.push(*lcid, None, bytes)));
    writer.finish();
    pdu
}
