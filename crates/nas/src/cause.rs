//! The causes of 5GMM (9.11.3.2) and 5GSM (9.11.4.2).

use std::fmt;

/// Declares a constant and the words for each value of a cause.
macro_rules! causes {
    ($cause:ident, $protocol:literal, { $($value:literal $($name:ident)? $words:literal,)* }) => {
        impl $cause {
            $($(pub(crate) const $name: Self = Self($value);)?)*
        }

        impl fmt::Display for $cause {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                write!(formatter, "{} cause #{}", $protocol, self.0)?;
                match self.0 {
                    $($value => write!(formatter, ", {}", $words),)*
                    _ => Ok(()),
                }
            }
        }
    };
}

/// A 5GMM cause. It is shown with its number and its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MmCause(pub u8);

causes!(MmCause, "5GMM", {
    3 ILLEGAL_UE "illegal UE",
    5 "PEI not accepted",
    6 ILLEGAL_ME "illegal ME",
    7 SERVICES_NOT_ALLOWED "5GS services not allowed",
    9 IDENTITY_NOT_DERIVED "UE identity cannot be derived by the network",
    10 IMPLICITLY_DEREGISTERED "implicitly de-registered",
    11 PLMN_NOT_ALLOWED "PLMN not allowed",
    12 AREA_NOT_ALLOWED "tracking area not allowed",
    13 ROAMING_NOT_ALLOWED "roaming not allowed in this tracking area",
    15 NO_SUITABLE_CELLS "no suitable cells in tracking area",
    20 MAC_FAILURE "MAC failure",
    21 SYNCH_FAILURE "synch failure",
    22 CONGESTION "congestion",
    23 CAPABILITIES_MISMATCH "UE security capabilities mismatch",
    24 SECURITY_MODE_REJECTED "security mode rejected, unspecified",
    26 NON_5G_AUTHENTICATION "non-5G authentication unacceptable",
    27 N1_MODE_NOT_ALLOWED "N1 mode not allowed",
    28 RESTRICTED_SERVICE_AREA "restricted service area",
    31 "redirection to EPC required",
    43 "LADN not available",
    62 NO_SLICES "no network slices available",
    65 TOO_MANY_SESSIONS "maximum number of PDU sessions reached",
    67 SLICE_AND_DNN_CONGESTED "insufficient resources for specific slice and DNN",
    69 SLICE_CONGESTED "insufficient resources for specific slice",
    71 KSI_IN_USE "ngKSI already in use",
    73 NETWORK_NOT_AUTHORIZED "serving network not authorized",
    76 CAG_NOT_AUTHORIZED "not authorized for this CAG or authorized for CAG cells only",
    78 NOT_AT_THIS_LOCATION "PLMN not allowed to operate at the present UE location",
    90 NOT_FORWARDED "payload was not forwarded",
    91 DNN_NOT_IN_SLICE "DNN not supported or not subscribed in the slice",
    92 NO_USER_PLANE_RESOURCES "insufficient user-plane resources for the PDU session",
    95 SEMANTICALLY_INCORRECT "semantically incorrect message",
    96 INVALID_MANDATORY_INFORMATION "invalid mandatory information",
    97 UNKNOWN_MESSAGE_TYPE "message type non-existent or not implemented",
    98 WRONG_STATE "message type not compatible with the protocol state",
    99 UNKNOWN_ELEMENT "information element non-existent or not implemented",
    100 "conditional IE error",
    101 "message not compatible with the protocol state",
    111 PROTOCOL_ERROR "protocol error, unspecified",
});

/// A 5GSM cause. It is shown with its number and its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SmCause(pub u8);

causes!(SmCause, "5GSM", {
    8 BARRED "operator determined barring",
    26 INSUFFICIENT_RESOURCES "insufficient resources",
    27 UNKNOWN_DNN "missing or unknown DNN",
    28 UNKNOWN_SESSION_TYPE "unknown PDU session type",
    29 "user authentication or authorization failed",
    31 "request rejected, unspecified",
    32 OPTION_NOT_SUPPORTED "service option not supported",
    33 OPTION_NOT_SUBSCRIBED "requested service option not subscribed",
    35 "PTI already in use",
    36 REGULAR_DEACTIVATION "regular deactivation",
    38 "network failure",
    39 REACTIVATION_REQUESTED "reactivation requested",
    43 INVALID_SESSION_IDENTITY "invalid PDU session identity",
    44 "semantic errors in packet filters",
    45 FILTER_SYNTAX "syntactical error in packet filters",
    46 "out of LADN service area",
    47 PTI_MISMATCH "PTI mismatch",
    50 IPV4_ONLY "PDU session type IPv4 only allowed",
    51 IPV6_ONLY "PDU session type IPv6 only allowed",
    54 "PDU session does not exist",
    57 IPV4V6_ONLY "PDU session type IPv4v6 only allowed",
    58 UNSTRUCTURED_ONLY "PDU session type Unstructured only allowed",
    59 "unsupported 5QI value",
    61 ETHERNET_ONLY "PDU session type Ethernet only allowed",
    67 SLICE_AND_DNN_CONGESTED "insufficient resources for specific slice and DNN",
    68 "not supported SSC mode",
    69 SLICE_CONGESTED "insufficient resources for specific slice",
    70 UNKNOWN_DNN_IN_SLICE "missing or unknown DNN in a slice",
    81 INVALID_PTI "invalid PTI value",
    82 "maximum data rate per UE for user-plane integrity protection is too low",
    83 QOS_SEMANTICS "semantic error in the QoS operation",
    84 QOS_SYNTAX "syntactical error in the QoS operation",
    95 "semantically incorrect message",
    96 INVALID_MANDATORY_INFORMATION "invalid mandatory information",
    97 UNKNOWN_MESSAGE_TYPE "message type non-existent or not implemented",
    98 WRONG_STATE "message type not compatible with the protocol state",
    99 "information element non-existent or not implemented",
    100 CONDITIONAL_ELEMENT "conditional IE error",
    101 "message not compatible with the protocol state",
    111 "protocol error, unspecified",
});

/// Why a request for a PDU session failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionCause {
    /// The AMF did not pass it on.
    Mm(MmCause),
    /// The SMF rejected it.
    Sm(SmCause),
    /// The SMF accepted it with no address or with faulty QoS rules, so the UE released the session with this cause.
    Unusable(SmCause),
    /// It was sent five times with no answer.
    NoAnswer,
}

impl fmt::Display for SessionCause {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Mm(cause) => cause.fmt(formatter),
            Self::Sm(cause) => cause.fmt(formatter),
            Self::Unusable(cause) => write!(formatter, "its address or QoS rules are unusable: {cause}"),
            Self::NoAnswer => formatter.write_str("no answer"),
        }
    }
}
