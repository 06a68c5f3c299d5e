//! What the user chooses.

use ferrue_nr::Rnti;
use ferrue_rrc::{Applied, InForce};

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
    /// The test traffic on the first data radio bearer.
    pub traffic: Load,
    /// The seed of the preambles, the back-off and the identity in `RRCSetupRequest`.
    pub seed: u64,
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
}

/// What is in force before anything has been received.
pub(crate) struct Given {
    pub in_force: InForce,
    pub applied: Option<Applied>,
    pub c_rnti: Option<Rnti>,
}

impl Given {
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        let mut given = Self {
            in_force: InForce::default(),
            applied: None,
            c_rnti: settings.c_rnti,
        };
        for (type_name, bytes) in &settings.rrc {
            let applied = given.applied.insert(given.in_force.apply(type_name, bytes)?);
            given.c_rnti = given.c_rnti.or(applied.configuration.c_rnti);
        }
        if given.has_cell_group() && given.c_rnti.is_none() {
            Err(Error::NoIdentity)
        } else {
            Ok(given)
        }
    }

    pub fn has_cell_group(&self) -> bool {
        self.applied
            .as_ref()
            .is_some_and(|applied| applied.configuration.dedicated.is_some())
    }

    /// The configuration, if it describes the cell and so needs no SIB1.
    pub fn whole(&self) -> Option<&Applied> {
        self.applied
            .as_ref()
            .filter(|applied| !applied.configuration.common.downlink.bands.is_empty())
    }
}
