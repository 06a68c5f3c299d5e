//! What each program calls the subscriber's settings, so that advice is in the words of the user's own file.

/// The program whose file the subscriber came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    #[default]
    Ferrue,
    Srsue,
    Oai,
    Ueransim,
}

/// Each is a noun phrase, but for those that start with `take_`, which are instructions.
#[derive(Clone, Copy)]
pub(crate) struct Names {
    pub program: &'static str,
    pub imsi: &'static str,
    pub keys: &'static str,
    pub take_as_op: &'static str,
    pub take_as_opc: &'static str,
    pub home_key: &'static str,
    pub algorithms: &'static str,
    pub dnn: &'static str,
    pub slice: &'static str,
    pub session_type: &'static str,
}

impl Dialect {
    pub fn names(self) -> Names {
        match self {
            Self::Ferrue => Names {
                program: "ferrue",
                imsi: "`imsi` in [usim]",
                keys: "`k` and `opc` (or `op`) in [usim]",
                take_as_op: "Rename `opc` to `op` in [usim]",
                take_as_opc: "Rename `op` to `opc` in [usim]",
                home_key: "`home_key_id` and `home_public_key` in [usim]",
                algorithms: "`ciphering` and `integrity` in [usim]",
                dnn: "`dnn` in [[sessions]]",
                slice: "`sst` and `sd` in [[sessions]]",
                session_type: "`type` in [[sessions]]",
            },
            Self::Srsue => Names {
                program: "srsUE",
                imsi: "`imsi` in [usim]",
                keys: "`k` and `opc` (or `op`) in [usim]",
                take_as_op: "Rename `opc` to `op` in [usim]",
                take_as_opc: "Rename `op` to `opc` in [usim]",
                home_key: "the null scheme, which is all that srsUE's file can ask for",
                algorithms: "`eea` and `eia` in [nas]",
                dnn: "`apn` in [nas]",
                slice: "`enable`, `nssai-sst` and `nssai-sd` in [slicing]",
                session_type: "`apn_protocol` in [nas]",
            },
            Self::Oai => Names {
                program: "OAI",
                imsi: "`imsi` in uicc0",
                keys: "`key` and `opc` in uicc0",
                take_as_op: "uicc0 has no setting for OP: put the subscriber's OPc into `opc`",
                take_as_opc: "Put the value into `opc` in uicc0",
                home_key: "the null scheme, which is all that uicc0 can ask for",
                algorithms: "the algorithms, all of which the UE offers",
                dnn: "`dnn` in uicc0",
                slice: "`nssai_sst` and `nssai_sd` in uicc0",
                session_type: "`type` in uicc0's pdu_sessions",
            },
            Self::Ueransim => Names {
                program: "UERANSIM",
                imsi: "`supi`, `mcc` and `mnc`",
                keys: "`key`, `op` and `opType`",
                take_as_op: "Set `opType: 'OP'`",
                take_as_opc: "Set `opType: 'OPC'`",
                home_key: "`homeNetworkPublicKeyId` and `homeNetworkPublicKey`",
                algorithms: "`ciphering` and `integrity`",
                dnn: "`apn` under `sessions`",
                slice: "`slice` under `sessions`, and `configured-nssai`",
                session_type: "`type` under `sessions`",
            },
        }
    }
}
