//! As much of TS 24.501 as a UE without a subscriber needs to make a connection.

use ferrue_nr::config::PlmnIdentity;

/// 5GS mobility management, without security.
const HEADER: [u8; 2] = [0x7e, 0x00];

/// MSIN 0000000001 in BCD.
const MSIN: [u8; 5] = [0x00, 0x00, 0x00, 0x00, 0x10];

/// The same with nine digits, which a three-digit MNC leaves.
const SHORT_MSIN: [u8; 5] = [0x00, 0x00, 0x00, 0x00, 0xf1];

/// TS 24.501 8.2.6: an initial registration by subscriber 1 of the cell's own network, or of the test network.
pub(super) fn registration_request(plmn: Option<&PlmnIdentity>) -> Vec<u8> {
    const REGISTRATION_REQUEST: u8 = 0x41;
    const NO_KEY_FOLLOW_ON_INITIAL: u8 = 0x79;
    const SUCI_OF_IMSI: u8 = 0x01;
    const NO_ROUTING_NULL_SCHEME: [u8; 4] = [0xf0, 0xff, 0x00, 0x00];
    const MANDATORY_ALGORITHMS: [u8; 4] = [0x2e, 2, 0xe0, 0xe0];
    let (mcc, mnc) = plmn.map_or((&[0, 0, 1][..], &[0, 1][..]), |plmn| (&plmn.mcc, &plmn.mnc));
    let digit = |digits: &[u8], index: usize| digits.get(index).map_or(0xf, |digit| digit & 0xf);
    let network = [
        (digit(mcc, 1), digit(mcc, 0)),
        (digit(mnc, 2), digit(mcc, 2)),
        (digit(mnc, 1), digit(mnc, 0)),
    ];
    let msin = if mnc.len() == 3 { SHORT_MSIN } else { MSIN };
    let identity = [
        &[SUCI_OF_IMSI][..],
        &network.map(|(high, low)| high << 4 | low),
        &NO_ROUTING_NULL_SCHEME,
        &msin,
    ]
    .concat();
    let start = [REGISTRATION_REQUEST, NO_KEY_FOLLOW_ON_INITIAL, 0, identity.len() as u8];
    [&HEADER[..], &start, &identity, &MANDATORY_ALGORITHMS].concat()
}

/// What a message is called, by its type (TS 24.501 Table 9.7.1).
pub(super) fn name(message: &[u8]) -> String {
    match message.strip_prefix(&HEADER) {
        Some([0x44, cause, ..]) => format!("a Registration Reject with 5GMM cause {cause}"),
        Some([0x56, ..]) => "an Authentication Request".to_owned(),
        Some([0x5b, ..]) => "an Identity Request".to_owned(),
        _ => "a NAS message".to_owned(),
    }
}
