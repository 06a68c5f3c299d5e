//! What the user chooses.

use ferrue_nas::Subscriber;
use ferrue_nr::Rnti;
use ferrue_rrc::{Applied, InForce};

use crate::capability::RadioLimits;
use crate::ip::IpSettings;
use crate::traffic::Load;

/// How the stack is to behave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Never transmit: follow the connection of whichever UE completes random access.
    pub listen: bool,
    /// Start connected, with this identity.
    pub c_rnti: Option<Rnti>,
    /// Start connected, with these messages in force: each is an ASN.1 type's name and its UPER bytes.
    pub rrc: Vec<(String, Vec<u8>)>,
    /// The test traffic: on the first data radio bearer, or with a subscriber to [`IpSettings::traffic_to`].
    pub traffic: Load,
    /// The seed of the preambles, the back-off and the identity in `RRCSetupRequest`.
    pub seed: u64,
    /// Register as this subscriber, and carry IP. A UE that listens or starts connected has no use for it.
    pub subscriber: Option<Subscriber>,
    /// What the subscriber's PDU sessions carry.
    pub ip: IpSettings,
    /// Give each [`Message`](crate::Message) its deciphered bytes.
    pub reveals_messages: bool,
    /// What the UE declares in its capabilities.
    #[doc(hidden)]
    pub radio_limits: RadioLimits,
}

/// Why the settings cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A message cannot be decoded or applied.
    #[error("the given RRC configuration cannot be used: {0}")]
    Rrc(#[from] ferrue_rrc::Error),
    /// The messages configure a connection and do not say whose.
    #[error("the given RRC configuration has no newUE-Identity, so the C-RNTI must be given too (--rnti)")]
    NoIdentity,
    /// The subscriber or one of its sessions.
    #[error(transparent)]
    Subscriber(#[from] ferrue_nas::Error),
}

/// What the UE is there to do. The settings decide it, and it never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// It reads SIB1, makes random access, and is configured over the air.
    Standalone,
    /// It starts connected with this C-RNTI, against a gNB in test mode. That gNB knows no other connection, so the UE
    /// never falls back to random access for lack of a grant or of time alignment.
    Preconfigured(Rnti),
    /// It never transmits, and follows whichever UE completes random access.
    Listening,
    /// It never transmits, and follows the UE with this C-RNTI alone.
    ListeningTo(Rnti),
}

impl Mode {
    pub fn transmits(self) -> bool {
        matches!(self, Self::Standalone | Self::Preconfigured(_))
    }

    /// The C-RNTI, if it was given out of band.
    pub fn given_c_rnti(self) -> Option<Rnti> {
        match self {
            Self::Preconfigured(rnti) | Self::ListeningTo(rnti) => Some(rnti),
            Self::Standalone | Self::Listening => None,
        }
    }
}

/// The RRC messages that were given out of band. They are in force in every cell before anything has been received.
#[derive(Clone)]
pub(crate) struct Preconfigured {
    pub mode: Mode,
    pub in_force: InForce,
    /// The outcome of the last message, if there was any.
    applied: Option<Applied>,
}

impl Preconfigured {
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        let mut in_force = InForce::default();
        let mut applied = None;
        let mut c_rnti = settings.c_rnti;
        for (type_name, bytes) in &settings.rrc {
            let outcome = in_force.apply(type_name, bytes)?;
            c_rnti = c_rnti.or(outcome.configuration.c_rnti);
            applied = Some(outcome);
        }
        let mode = match (settings.listen, c_rnti) {
            (false, None) => Mode::Standalone,
            (false, Some(rnti)) => Mode::Preconfigured(rnti),
            (true, None) => Mode::Listening,
            (true, Some(rnti)) => Mode::ListeningTo(rnti),
        };
        let preconfigured = Self {
            mode,
            in_force,
            applied,
        };
        if preconfigured.has_cell_group() && c_rnti.is_none() {
            return Err(Error::NoIdentity);
        }
        Ok(preconfigured)
    }

    /// The subscriber, if the UE makes a connection of its own over which it can register.
    pub fn subscriber<'a>(&self, settings: &'a Settings) -> Option<&'a Subscriber> {
        settings.subscriber.as_ref().filter(|_| self.mode == Mode::Standalone)
    }

    pub fn has_cell_group(&self) -> bool {
        self.applied
            .as_ref()
            .is_some_and(|applied| applied.configuration.dedicated.is_some())
    }

    /// The configuration, if it describes the cell and so needs no SIB1.
    pub fn whole_cell(&self) -> Option<&Applied> {
        self.applied
            .as_ref()
            .filter(|applied| !applied.configuration.common.downlink.bands.is_empty())
    }
}
