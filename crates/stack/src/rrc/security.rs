//! Initial AS security activation (TS 38.331 5.3.4), and the keys that follow from it (TS 33.501 A.8).

use ferrue_security::kdf::{self, Purpose};
use ferrue_security::{Cipher, Integrity, Key256, Nea, Nia};

use super::Rrc;
use super::messages::{self, Algorithms, SecurityModeCommand};
use crate::drb::UserPlaneKeys;
use crate::pdcp::entity::Entity;
use crate::report::{Problem, Report};

/// The identity of NEA0 and of NIA0, which leave the messages as they are.
const NULL_ALGORITHM: u8 = 0;

/// The AS security context.
#[derive(Clone)]
pub(super) struct Security {
    k_gnb: Key256,
    nea: Nea,
    nia: Nia,
}

impl Security {
    fn cipher(&self, purpose: Purpose) -> Cipher {
        Cipher::new(self.nea, &kdf::algorithm_key(&self.k_gnb, purpose, self.nea.identity()))
    }

    fn integrity(&self, purpose: Purpose) -> Integrity {
        Integrity::new(self.nia, &kdf::algorithm_key(&self.k_gnb, purpose, self.nia.identity()))
    }

    pub fn protect_srb(&self, entity: &mut Entity) {
        entity.set_integrity(Some(self.integrity(Purpose::RrcIntegrity)));
        entity.set_receive_cipher(Some(self.cipher(Purpose::RrcEncryption)));
        entity.set_transmit_cipher(Some(self.cipher(Purpose::RrcEncryption)));
    }

    pub fn user_plane_keys(&self) -> UserPlaneKeys {
        UserPlaneKeys {
            cipher: self.cipher(Purpose::UserPlaneEncryption),
            integrity: self.integrity(Purpose::UserPlaneIntegrity),
        }
    }
}

impl Rrc {
    /// TS 38.331 5.3.4.3. `pdu` is the PDCP PDU of the command.
    pub(super) fn security_mode_command(&mut self, command: &SecurityModeCommand, pdu: &[u8]) {
        if self.subscriber.is_none() {
            return self.security_mode_command_without_keys(command);
        }
        if self.connection.security.is_some() {
            // The command is for the initial activation alone. This one has passed the check of the keys in force.
            return self.notice("the gNB sent a second SecurityModeCommand, which was ignored");
        }
        match self.verified_context(&command.algorithms, pdu) {
            Ok(security) => self.activate(security, command.transaction),
            Err(problem) => {
                self.security_drop(problem);
                self.send(&messages::security_mode_failure(command.transaction));
            }
        }
    }

    fn verified_context(&self, algorithms: &Algorithms, pdu: &[u8]) -> Result<Security, Problem> {
        let nea = self.offered_nea(algorithms.ciphering)?;
        let nia = self.offered_nia(algorithms.integrity.unwrap_or(NULL_ALGORITHM))?;
        let k_gnb = self.subscriber.as_ref().and_then(|subscriber| subscriber.nas.k_gnb());
        let security = Security {
            k_gnb: k_gnb.ok_or(Problem::SecurityModeIntegrity)?,
            nea,
            nia,
        };
        let integrity = security.integrity(Purpose::RrcIntegrity);
        if self.connection.srbs.srb1.verifies(pdu, &integrity) {
            Ok(security)
        } else {
            Err(Problem::SecurityModeIntegrity)
        }
    }

    fn offered_nea(&self, identity: u8) -> Result<Nea, Problem> {
        let mut offered = self.subscriber.iter().flat_map(|subscriber| &subscriber.ciphering);
        let found = offered.find(|nea| nea.identity() == identity);
        found.copied().ok_or_else(|| Problem::AlgorithmNotOffered {
            algorithm: format!("NEA{identity}"),
        })
    }

    fn offered_nia(&self, identity: u8) -> Result<Nia, Problem> {
        if identity == NULL_ALGORITHM {
            return Err(Problem::NullIntegrity);
        }
        let mut offered = self.subscriber.iter().flat_map(|subscriber| &subscriber.integrity);
        let found = offered.find(|nia| nia.identity() == identity);
        found.copied().ok_or_else(|| Problem::AlgorithmNotOffered {
            algorithm: format!("NIA{identity}"),
        })
    }

    /// The context for the bearers that a `RadioBearerConfig` adds, which may name algorithms of its own.
    pub(super) fn context_with(
        &self,
        security: &Security,
        algorithms: Option<&Algorithms>,
    ) -> Result<Security, Problem> {
        let mut security = security.clone();
        if let Some(algorithms) = algorithms {
            security.nea = self.offered_nea(algorithms.ciphering)?;
            // NIA0 here only says that no new bearer has integrity protection. One that has it keeps SRB1's algorithm.
            if let Some(identity) = algorithms.integrity.filter(|&identity| identity != NULL_ALGORITHM) {
                security.nia = self.offered_nia(identity)?;
            }
        }
        Ok(security)
    }

    fn activate(&mut self, security: Security, transaction: u8) {
        // SecurityModeComplete has integrity protection, and is the last message that is not ciphered.
        let integrity = security.integrity(Purpose::RrcIntegrity);
        self.connection.srbs.srb1.set_integrity(Some(integrity));
        self.send(&messages::security_mode_complete(transaction));
        security.protect_srb(&mut self.connection.srbs.srb1);
        self.tell(Report::Secured {
            nea: security.nea,
            nia: security.nia,
        });
        self.connection.security = Some(security);
    }

    /// A command whose integrity cannot be checked is answered with `SecurityModeFailure`.
    fn security_mode_command_without_keys(&mut self, command: &SecurityModeCommand) {
        let ciphering = command.algorithms.ciphering;
        if self.mode.transmits() {
            self.notice("the gNB sent SecurityModeCommand, and ferrue, which has no keys, refused it");
            self.send(&messages::security_mode_failure(command.transaction));
        } else if ciphering != NULL_ALGORITHM {
            // The UE that a listener follows has keys, and will accept.
            self.notice(format!(
                "the connection is now ciphered with nea{ciphering}: later reconfigurations cannot be followed"
            ));
            self.connection.is_ciphered = true;
        }
    }

    /// Counts a message that security has refused, and tells the user.
    pub(super) fn security_drop(&mut self, problem: Problem) {
        self.counts.security_drops += 1;
        self.tell(Report::Problem(problem));
    }
}
