//! The establishment, modification and release of PDU sessions (TS 24.501 clause 6).

use super::gateway::{Change, DEFAULT_QFI, Flow, SECOND_QFI};
use super::session_messages::{self as messages, Header, IPV4, IPV4V6, Message, Terms, cause};
use super::uplink::Transport;
use super::wire::Writer;
use super::{Core, Order, downlink};

/// TS 23.003 9.1.
fn labels(dnn: &str) -> Vec<u8> {
    let labels = dnn.split('.');
    labels
        .fold(Writer::default(), |writer, label| writer.lv(label.as_bytes()))
        .0
}

impl Core {
    pub(super) fn on_transport(&mut self, transport: &Transport) {
        let is_registered = self.ue.as_ref().is_some_and(|ue| ue.is_registered);
        let Some((header, message)) = messages::read(&transport.payload)
            .filter(|(header, _)| is_registered && header.session == transport.session)
        else {
            return self.counts.malformed += 1;
        };
        match message {
            Message::EstablishmentRequest { kind, options } => self.establish(header, transport, kind, &options),
            Message::ModificationRequest => {
                let reject = messages::modification_reject(header, cause::SERVICE_OPTION_NOT_SUPPORTED);
                self.refuse_session(header, &reject);
            }
            Message::ModificationComplete => self.end_modification(header.session, true),
            Message::ModificationCommandReject => self.end_modification(header.session, false),
            Message::ReleaseRequest if self.gateway.sessions.contains_key(&header.session) => {
                self.command_release(header, cause::REGULAR_DEACTIVATION);
            }
            Message::ReleaseRequest => {
                let reject = messages::release_reject(header, cause::INVALID_SESSION_IDENTITY);
                self.refuse_session(header, &reject);
            }
            Message::ReleaseComplete => self.counts.sessions_released += 1,
            Message::Status => self.counts.refusals_by_ue += 1,
        }
    }

    fn refuse_session(&mut self, header: Header, reject: &[u8]) {
        self.counts.refusals += 1;
        self.send(downlink::transport(header.session, reject));
    }

    fn establish(&mut self, header: Header, transport: &Transport, kind: u8, options: &[u16]) {
        let allowed = self.ue.iter().flat_map(|ue| &ue.allowed);
        let slice = allowed
            .copied()
            .find(|&slice| transport.slice.is_none_or(|wanted| wanted == slice));
        let is_wanted = |dnn: &Vec<u8>| {
            let wanted = transport.dnn.as_ref();
            wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(dnn))
        };
        let dnn = self.config.dnns.iter().map(|dnn| labels(dnn)).find(is_wanted);
        let (Some(slice), Some(dnn)) = (slice, dnn) else {
            // The standard would send the request back in a DL NAS Transport. Open5GS does not say which it means.
            self.counts.refusals += 1;
            return self.send(downlink::status(downlink::cause::DNN_NOT_IN_SLICE));
        };
        let is_ip = (IPV4..=IPV4V6).contains(&kind);
        let unknown_type = (!is_ip).then_some(cause::UNKNOWN_SESSION_TYPE);
        if let Some(cause) = unknown_type.or_else(|| self.session_rejects.pop_front()) {
            return self.refuse_session(header, &messages::establishment_reject(header, cause));
        }
        let session = header.session;
        if self.gateway.sessions.contains_key(&session) {
            // 6.4.1.7: the UE has lost the earlier session with this identity, which is released locally.
            self.order(Order::ReleaseSession { session, nas: None });
        }
        let terms = Terms {
            slice,
            dnn: &dnn,
            mtu: self.config.mtu,
            options,
        };
        let accept = messages::establishment_accept(header, self.gateway.open(session, kind), &terms);
        self.counts.sessions_established += 1;
        self.set_up_flow(session, DEFAULT_QFI, &accept);
    }

    fn set_up_flow(&mut self, session: u8, qfi: u8, message: &[u8]) {
        let nas = self.seal(downlink::transport(session, message));
        let flows = vec![Flow { session, qfi }];
        self.order(Order::AddFlows { flows, nas });
    }

    /// Does nothing if the session has its second flow already.
    pub(super) fn add_flow(&mut self, id: u8) {
        if let Some(session) = self.gateway.sessions.get_mut(&id)
            && !session.has_second_flow()
        {
            session.pending = Some(Change::AddFlow);
            self.set_up_flow(id, SECOND_QFI, &messages::add_flow(id, self.config.flow_port));
        }
    }

    /// The DRB stays until the UE has stopped using it. Does nothing if the session has no second flow.
    pub(super) fn remove_flow(&mut self, id: u8) {
        if let Some(session) = self.gateway.sessions.get_mut(&id)
            && session.has_second_flow()
        {
            session.pending = Some(Change::RemoveFlow);
            self.send(downlink::transport(id, &messages::remove_flow(id)));
        }
    }

    fn end_modification(&mut self, id: u8, is_complete: bool) {
        let session = self.gateway.sessions.get_mut(&id);
        let Some(session) = session.filter(|session| session.pending.is_some()) else {
            return self.counts.malformed += 1;
        };
        let change = session.pending.take();
        if is_complete {
            session.set_second_flow(change == Some(Change::AddFlow));
            self.counts.sessions_modified += 1;
        } else {
            self.counts.refusals_by_ue += 1;
        }
        if !session.has_second_flow() {
            self.order(Order::RemoveFlow(Flow {
                session: id,
                qfi: SECOND_QFI,
            }));
        }
    }

    pub(super) fn release_session(&mut self, session: u8, cause: u8) {
        self.command_release(Header { session, pti: 0 }, cause);
    }

    fn command_release(&mut self, header: Header, cause: u8) {
        let session = header.session;
        self.gateway.sessions.remove(&session);
        let command = messages::release_command(header, cause);
        let nas = Some(self.seal(downlink::transport(session, &command)));
        self.order(Order::ReleaseSession { session, nas });
    }
}
