//! Why the UE has no address, and the setting to change: ours in the words of the user's file, or the network's.

use std::fmt;
use std::time::Duration;

use ferrue_pipeline::nas::{self, Refusal, SessionType, SuciScheme};
use ferrue_pipeline::{IpSession, Message, Problem, Report};

use super::ip_status::Echoes;
use super::ip_text::printable;
use crate::subscriber::Provision;

const AMF_INTEGRITY: &str = "Put NIA2 first among the AMF's integrity algorithms: `security.integrity_order` in \
                             Open5GS's amf.yaml, or `supported_integrity_algorithms` in OAI's core";
const GNB_INTEGRITY: &str = "Put NIA2 first among the gNB's integrity algorithms: `security.integrity_algorithms` in \
                             OAI, or `cu_cp.security.nia_pref_list` in srsRAN";
const SEE_AMF: &str = "Check that the gNB is connected to the AMF, and read the AMF's log";

/// How far an obstacle can be waited out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Weight {
    /// The network has not answered, which may follow from another obstacle.
    Silence,
    /// It may pass.
    Passing,
    /// A message that anyone could have sent has named a setting.
    Hearsay,
    /// Only a change of settings mends it.
    Settings,
}

/// Something between the UE and an address.
#[derive(Clone, Debug)]
pub(super) struct Obstacle {
    /// A stable name for scripts.
    pub cause: &'static str,
    pub text: String,
    /// When the UE tries again, if that is settled.
    pub retry_in: Option<Duration>,
    pub advice: String,
    /// The session that it concerns, if it is not the UE as a whole.
    pub session: Option<u8>,
    pub weight: Weight,
    /// Whether the UE will not try again.
    pub is_final: bool,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}. {}", self.text, self.advice)
    }
}

fn cause(refusal: &Refusal) -> &'static str {
    match refusal {
        Refusal::WrongKey => "wrong_key",
        Refusal::OpGivenAsOpc => "op_as_opc",
        Refusal::OpcGivenAsOp => "opc_as_op",
        Refusal::SeparationBit
        | Refusal::SequenceNumber
        | Refusal::AuthenticationRejected
        | Refusal::UnsupportedAuthentication => "authentication",
        Refusal::NullIntegrity => "null_integrity",
        Refusal::UnofferedAlgorithm { .. } | Refusal::NoCommonAlgorithm { .. } => "algorithms",
        Refusal::UnknownSubscriber { .. } => "unknown_subscriber",
        Refusal::Plmn { .. } => "plmn",
        Refusal::TrackingArea { .. } => "tracking_area",
        Refusal::Slice { .. } | Refusal::SessionSlice(_) => "slice",
        Refusal::Dnn(_) => "dnn",
        Refusal::SessionType(_) => "session_type",
        Refusal::NoAnswer { .. } => "no_answer",
        _ => "other",
    }
}

fn advice(refusal: &Refusal, provision: &Provision) -> String {
    let names = provision.dialect.names();
    match refusal {
        Refusal::WrongKey | Refusal::AuthenticationRejected => format!(
            "Compare {} with the core's entry for IMSI {}",
            names.keys, provision.subscriber.imsi
        ),
        Refusal::OpGivenAsOpc => names.take_as_op.into(),
        Refusal::OpcGivenAsOp => names.take_as_opc.into(),
        Refusal::SeparationBit => "Set the AMF field to 8000 in the core's entry for the subscriber".into(),
        Refusal::SequenceNumber => {
            "The core does not take the UE's SQN. Delete the UE's SQN file (see --sqn-file), and check that the core \
             can write to its database"
                .into()
        }
        Refusal::UnsupportedAuthentication => "Set the subscriber's authentication method to 5G_AKA in the core".into(),
        Refusal::Concealment(_) => format!("Check {}", names.home_key),
        Refusal::NullIntegrity => AMF_INTEGRITY.into(),
        Refusal::UnofferedAlgorithm { .. } | Refusal::NoCommonAlgorithm { .. } => {
            format!(
                "{AMF_INTEGRITY}. Its ciphering algorithms must also meet {}",
                names.algorithms
            )
        }
        Refusal::UnknownSubscriber { .. } => {
            let mut words = format!("Add the subscriber to the core's database, or correct {}", names.imsi);
            if provision.subscriber.suci != SuciScheme::Null {
                words += &format!(
                    ". A core that cannot reveal the SUCI says the same: check {}",
                    names.home_key
                );
            }
            words
        }
        Refusal::Plmn { .. } => format!(
            "The IMSI must start with the network's MCC and MNC: correct {}, or the PLMN of both the gNB and the core",
            names.imsi
        ),
        Refusal::TrackingArea { .. } => "Make the gNB's TAC one that the AMF serves: `amf.tai` in Open5GS".into(),
        Refusal::Slice { .. } | Refusal::SessionSlice(_) => format!(
            "Set {} to a slice that the subscription, the AMF and the gNB all have",
            names.slice
        ),
        Refusal::Dnn(_) => format!(
            "Set {} to a DNN of the subscription, or add that DNN to the subscriber in the core. Check {} too",
            names.dnn, names.slice
        ),
        Refusal::SessionType(_) => format!("Set {} to the type that the subscription has", names.session_type),
        // That gNB tells only the core, which then leaves the UE's request unanswered.
        Refusal::Session(session) if session.request.kind == SessionType::Ipv4v6 => format!(
            "The srsRAN gNB 25.10 cannot set up IPv4v6: behind it, set {} to IPv4. Otherwise read the SMF's log",
            names.session_type
        ),
        Refusal::Session(_) => "Check that the SMF has a UPF and addresses for that DNN, and read the SMF's log".into(),
        Refusal::NoAnswer { .. } => SEE_AMF.into(),
        _ => "The AMF's log has the reason".into(),
    }
}

fn of_refusal(refusal: &Refusal, provision: &Provision) -> Obstacle {
    let weight = match refusal {
        _ if refusal.needs_new_settings() => Weight::Settings,
        Refusal::NoAnswer { .. } => Weight::Silence,
        _ => Weight::Passing,
    };
    let text = refusal.to_string();
    // A run that ends here makes no such promise.
    let reason = text.split("; the UE tries again").next().unwrap_or_default();
    Obstacle {
        cause: cause(refusal),
        text: reason.to_owned(),
        retry_in: refusal.retry_in(),
        advice: advice(refusal, provision),
        session: refusal.session().map(|session| session.id),
        weight,
        is_final: refusal.is_final(),
    }
}

fn of_problem(problem: &Problem, provision: &Provision) -> Option<Obstacle> {
    let names = provision.dialect.names();
    let obstacle = |cause, weight, advice| Obstacle {
        cause,
        text: problem.to_string(),
        retry_in: None,
        advice,
        session: None,
        weight,
        is_final: false,
    };
    Some(match problem {
        Problem::NullIntegrity => obstacle("null_integrity", Weight::Settings, GNB_INTEGRITY.into()),
        Problem::AlgorithmNotOffered { .. } => obstacle(
            "algorithms",
            Weight::Settings,
            format!("Make the gNB's algorithms meet {}", names.algorithms),
        ),
        Problem::SecurityModeIntegrity => obstacle(
            "other",
            Weight::Passing,
            "The gNB has its key from the AMF: read the logs of both".into(),
        ),
        Problem::NoRoute { .. } => obstacle(
            "no_route",
            Weight::Passing,
            format!(
                "Check {}, and the session's type in the subscription",
                names.session_type
            ),
        ),
        _ => return None,
    })
}

/// Whether the core has granted IPv6, whose prefix has then not come.
pub(super) fn lacks_prefix(session: &IpSession) -> bool {
    session.ipv6_link_local.is_some() && session.ipv6.is_none()
}

fn of_missing_prefix(session: &IpSession) -> Obstacle {
    Obstacle {
        cause: "no_route",
        text: format!(
            "session {} has IPv6, but no Router Advertisement has come with its prefix",
            session.id
        ),
        advice: "Read the logs of the UPF and the gNB. srsRAN 25.10 drops the one of Open5GS 2.7.7, which has no QFI"
            .into(),
        retry_in: None,
        session: Some(session.id),
        weight: Weight::Passing,
        is_final: false,
    }
}

pub(super) fn obstacle(report: &Report, provision: &Provision) -> Option<Obstacle> {
    match report {
        Report::Nas(nas::Event::Refused(refusal)) => Some(of_refusal(refusal, provision)),
        Report::Nas(nas::Event::Discarded(discard)) => {
            let refusal = discard.refusal().filter(|refusal| refusal.needs_new_settings())?;
            Some(Obstacle {
                text: discard.to_string(),
                retry_in: None,
                weight: Weight::Hearsay,
                is_final: false,
                ..of_refusal(refusal, provision)
            })
        }
        Report::Problem(problem) => of_problem(problem, provision),
        Report::Session(session) if lacks_prefix(session) => Some(of_missing_prefix(session)),
        _ => None,
    }
}

/// What a message said, if the report is of one that was dropped.
pub(super) fn discarded(report: &Report) -> Option<String> {
    match report {
        Report::Nas(nas::Event::Discarded(discard)) => Some(printable(&discard.to_string())),
        Report::Problem(
            Problem::NullIntegrity
            | Problem::AlgorithmNotOffered { .. }
            | Problem::SecurityModeIntegrity
            | Problem::NoRoute { .. },
        ) => None,
        Report::Problem(problem) => Some(problem.to_string()),
        _ => None,
    }
}

/// Why there is no address although nothing was refused. `last` is the last NAS message.
pub(super) fn stalled(last: Option<&Message>, setback: Option<&str>) -> String {
    let step = match last {
        None => "the UE has not begun to register".to_owned(),
        Some(message) if message.name == "PDUSessionEstablishmentAccept" => {
            "the core accepted the session, but the gNB has set up no bearer for it. Read the gNB's log".to_owned()
        }
        Some(message) if message.name.starts_with("PDUSessionRelease") => {
            "the core has released the session. Read the SMF's log".to_owned()
        }
        Some(message) => format!(
            "the last NAS message was the {} {}. {SEE_AMF}, or give the run more slots",
            if message.is_uplink { "UE's" } else { "core's" },
            message.name
        ),
    };
    match setback {
        Some(reason) => format!("{step}. The radio link last fell back because {reason}"),
        None => step,
    }
}

pub(super) fn lost_echoes(echoes: &Echoes) -> String {
    let advice = match echoes.answered {
        0 => {
            "Check the address, that the UPF's interface is up and has its address, and that the gNB reaches the UPF. \
             Beyond the UPF, its host must forward and translate addresses"
        }
        _ => "Look for failed blocks, faults and a release in the output above",
    };
    format!("{} of {} echoes were lost. {advice}", echoes.lost, echoes.count())
}

#[cfg(test)]
mod tests {
    use ferrue_pipeline::nas::{MmCause, Plmn};

    use super::*;
    use crate::subscriber::{Dialect, UsimTable};

    fn told(report: Report, dialect: Dialect) -> Obstacle {
        let provision = Provision {
            dialect,
            ..UsimTable::default().provision(None, true).unwrap()
        };
        obstacle(&report, &provision).unwrap()
    }

    #[test]
    fn a_refusal_names_the_setting_as_the_users_file_has_it() {
        let slice = || Refusal::Slice { requested: Vec::new() };
        let plmn = Refusal::Plmn {
            home: Plmn::new(&[9, 9, 9], &[7, 0]).unwrap(),
            serving: Plmn::new(&[0, 0, 1], &[0, 1]).unwrap(),
            cause: Some(MmCause(11)),
            retry_in: None,
        };
        for (refusal, dialect, words) in [
            (Refusal::WrongKey, Dialect::Ferrue, "`k` and `opc`"),
            (Refusal::WrongKey, Dialect::Oai, "`key` and `opc` in uicc0"),
            (Refusal::OpGivenAsOpc, Dialect::Srsue, "Rename `opc` to `op`"),
            (Refusal::OpGivenAsOpc, Dialect::Ueransim, "opType: 'OP'"),
            (Refusal::OpcGivenAsOp, Dialect::Ueransim, "opType: 'OPC'"),
            (slice(), Dialect::Srsue, "`nssai-sd` in [slicing]"),
            (slice(), Dialect::Oai, "`nssai_sd`"),
            (plmn, Dialect::Ueransim, "`supi`"),
            (Refusal::NullIntegrity, Dialect::Ferrue, "integrity_order"),
        ] {
            let obstacle = told(Report::Nas(nas::Event::Refused(refusal)), dialect);
            assert!(obstacle.advice.contains(words), "{obstacle}");
            assert_eq!(obstacle.weight, Weight::Settings, "{obstacle}");
        }
    }

    #[test]
    fn null_integrity_from_the_gnb_names_the_gnbs_setting() {
        let obstacle = told(Report::Problem(Problem::NullIntegrity), Dialect::Ferrue);
        assert!(obstacle.text.contains("NIA0") && obstacle.advice.contains("nia_pref_list"));
        assert_eq!(obstacle.weight, Weight::Settings);
    }
}
