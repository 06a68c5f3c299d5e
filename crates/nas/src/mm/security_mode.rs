//! Security mode control (5.4.2).

use ferrue_security::{Nea, Nia, kdf};

use super::Nas;
use super::timers::Timer;
use crate::codec::mm_downlink::{self, Message, SecurityModeCommand};
use crate::codec::mm_uplink;
use crate::context::{Check, Context, Counts, Header, Protected};
use crate::{DiscardReason, Event, MmCause, Refusal};

/// The refusal of a command whose algorithms the UE does not have, so that it cannot even be checked.
pub(super) fn unusable_algorithms(command: &SecurityModeCommand) -> Option<Refusal> {
    let SecurityModeCommand { nea, nia, .. } = *command;
    match (Nea::from_identity(nea), Nia::from_identity(nia)) {
        (Some(_), Some(_)) => None,
        _ if nia == 0 => Some(Refusal::NullIntegrity),
        _ => Some(Refusal::UnofferedAlgorithm { nea, nia }),
    }
}

impl Nas {
    /// 5.4.2.3. The command is checked with the context that it names itself.
    pub(super) fn on_new_context(&mut self, protected: &Protected) {
        let plain = protected.body();
        let Some(Message::SecurityModeCommand(command)) = mm_downlink::decode(plain).message else {
            return self.discard(DiscardReason::FailedIntegrity, plain);
        };
        if let Some(refusal) = unusable_algorithms(&command).filter(|_| !self.is_secure()) {
            return self.reject_security_mode(plain, MmCause::SECURITY_MODE_REJECTED, refusal);
        }
        let takes_new_keys = self.new_keys.as_ref().is_some_and(|keys| keys.ksi == command.ksi);
        let last = self
            .connection
            .as_ref()
            .and_then(|connection| connection.security_mode_command.as_ref());
        let is_repeated = !takes_new_keys && last == Some(&command);
        let Some(mut context) = self.commanded_context(&command, takes_new_keys, is_repeated) else {
            return self.discard(DiscardReason::FailedIntegrity, plain);
        };
        match context.open(protected).check {
            Check::Passed => {}
            Check::Replayed => return self.discard(DiscardReason::Replayed, plain),
            Check::Failed => return self.discard(DiscardReason::FailedIntegrity, plain),
        }
        // Some AMFs add the octets for EPS, with no algorithm in them.
        let sent = self.subscriber.security_capability();
        let added = command.replayed_capability.strip_prefix(&sent);
        if !added.is_some_and(|added| added.iter().all(|&octet| octet == 0)) {
            return self.reject_security_mode(plain, MmCause::CAPABILITIES_MISMATCH, Refusal::AlteredCapabilities);
        }
        if !self.subscriber.ciphering.contains(&context.nea) || !self.subscriber.integrity.contains(&context.nia) {
            let SecurityModeCommand { nea, nia, .. } = command;
            let refusal = Refusal::UnofferedAlgorithm { nea, nia };
            return self.reject_security_mode(plain, MmCause::SECURITY_MODE_REJECTED, refusal);
        }
        self.log(false, "SecurityModeCommand", plain);
        if takes_new_keys {
            self.new_keys = None;
        }
        self.complete_security_mode(command, context, is_repeated);
    }

    /// The context that a command would take into use. The COUNTs start from zero only with a new K_AMF.
    fn commanded_context(
        &self,
        command: &SecurityModeCommand,
        takes_new_keys: bool,
        is_repeated: bool,
    ) -> Option<Context> {
        let nea = Nea::from_identity(command.nea)?;
        let nia = Nia::from_identity(command.nia)?;
        if takes_new_keys {
            return Some(Context::new(self.new_keys.clone()?, nea, nia, Counts::default()));
        }
        let current = self
            .context
            .as_ref()
            .filter(|context| context.keys.ksi == command.ksi)?;
        let mut keys = current.keys.clone();
        if command.derives_k_amf && !is_repeated {
            // The AMF has changed (TS 33.501 6.9.3).
            keys.k_amf = kdf::horizontal_k_amf(&keys.k_amf, self.connection.as_ref()?.initial_count?);
            return Some(Context::new(keys, nea, nia, Counts::default()));
        }
        Some(Context::new(keys, nea, nia, current.counts))
    }

    fn complete_security_mode(&mut self, command: SecurityModeCommand, context: Context, is_repeated: bool) {
        let imeisv = command.wants_imeisv.then(|| self.imeisv());
        let Some(connection) = &mut self.connection else { return };
        let was_incomplete = connection.initial_count.is_none() && self.procedure.is_some();
        let initial_message =
            (command.wants_initial_message || was_incomplete).then_some(&connection.whole_initial_message[..]);
        let complete = mm_uplink::security_mode_complete(imeisv.as_deref(), initial_message);
        connection.is_secure = true;
        connection.security_mode_command = Some(command);
        // The AMF acts on the first answer that it gets, and derives K_gNB from that one's COUNT.
        if !is_repeated {
            connection.k_gnb_count = Some(context.counts.uplink);
            let Context { nea, nia, .. } = context;
            self.emit(Event::Secured { nea, nia });
        }
        self.context = Some(context);
        self.answer = None;
        self.timers.stop(Timer::T3516);
        self.network_is_genuine();
        self.send_with(Header::CipheredWithNewContext, complete);
    }

    /// 5.4.2.5. The context that was in use before stays so.
    pub(super) fn reject_security_mode(&mut self, plain: &[u8], cause: MmCause, refusal: Refusal) {
        self.log(false, "SecurityModeCommand", plain);
        self.send(mm_uplink::security_mode_reject(cause));
        self.refuse(refusal);
    }
}
