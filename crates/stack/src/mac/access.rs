//! The random access procedure, in four steps and in two (TS 38.321 5.1).

use std::sync::Arc;

use ferrue_nr::config::{BwpUplinkCommon, Configuration, MappingType, MsgAConfigCommon, RachConfigCommon};
use ferrue_nr::{Rnti, RntiKind, Slot};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::multiplexer::Identity;
use super::response::{Answer, Rar, Success, answers};
use crate::action::{AccessKind, Action, Context, Msg3Grant, Preamble};
use crate::timer::Timer;

/// Longer than the association pattern period, in which every SSB has an occasion.
const OCCASION_WAIT_MS: u32 = 400;

/// A window opens at the next CORESET, and its last PDSCH takes time to come and to be decoded.
const WINDOW_MARGIN_MS: u32 = 5;

/// The longest way from a response to the end of its Msg3, apart from Koffset.
const MSG3_DELAY_SLOTS: u32 = 40;

/// A preamble that the network has set aside for us.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dedicated {
    pub preamble: u8,
    pub mask: u8,
}

/// How the last attempt went wrong.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Setback {
    #[error("no preamble could be sent: the cell has no PRACH occasion that we can use")]
    NoOccasion,
    #[error("the preamble got no response; check the transmit gain, the antenna, and the uplink frequency and timing")]
    Unanswered,
    #[error(
        "the gNB answered preamble {theirs} where we sent {ours}; an uplink timing or frequency error looks like that"
    )]
    OtherPreamble { ours: u8, theirs: u8 },
    #[error(
        "the gNB answered the preamble, but no Msg3 could be sent in its grant; the host may be too slow for its K2"
    )]
    Msg3Unsent,
    #[error(
        "Msg3 was not acknowledged in {transmissions} transmission(s), after a timing advance of {timing_advance}; \
         check the uplink timing and power"
    )]
    Msg3Unacknowledged { transmissions: u8, timing_advance: u16 },
    #[error("another UE won the contention")]
    Lost,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Backoff,
    Preamble,
    Response { preamble: u8 },
    Resolution,
}

/// One procedure. It ends when it is dropped, after `stop_watching`.
pub(crate) struct Access {
    pub identity: Identity,
    configuration: Arc<Configuration>,
    dedicated: Option<Dedicated>,
    kind: AccessKind,
    step: Step,
    timer: Timer,
    /// The preambles that have been asked for.
    attempts: u8,
    backoff_ms: u32,
    /// What will be said if the present step runs out.
    setback: Setback,
    /// The failure that came furthest.
    worst: Option<Setback>,
    timing_advance: u16,
    random: SmallRng,
}

/// What a response has brought.
pub(crate) enum Progress<'a> {
    None,
    /// The uplink is in time, and contention is still to be resolved.
    Granted,
    /// The procedure is complete, with our C-RNTI and a PDU for it.
    Complete(Rnti, &'a [u8]),
}

/// TS 38.321 5.15.1: the active bandwidth part if it has occasions, or else the initial one.
fn part(configuration: &Configuration) -> &BwpUplinkCommon {
    let active = configuration
        .dedicated
        .as_ref()
        .and_then(|cell| configuration.uplink_bwp(cell.uplink.first_active_bwp?));
    let with_occasions = active
        .map(|(common, _)| common)
        .filter(|common| common.rach.is_some() || common.msg_a.is_some());
    with_occasions.unwrap_or(&configuration.common.uplink.initial_bwp)
}

/// TS 38.214 table 6.1.2.1-1: mapping type A starts with symbol 0 and has at least four.
fn has_valid_pusch(msg_a: &MsgAConfigCommon) -> bool {
    let of_type_a = msg_a
        .pusch_group_a
        .as_ref()
        .filter(|pusch| pusch.mapping == MappingType::A);
    let sliv = of_type_a.and_then(|pusch| pusch.sliv.filter(|_| pusch.time_allocation.is_none()));
    sliv.is_none_or(|sliv| {
        (4..=14).any(|length| {
            sliv == if length <= 8 {
                14 * (length - 1)
            } else {
                14 * (15 - length) + 13
            }
        })
    })
}

/// TS 38.321 5.1.1 and 5.1.1b. A threshold is an `RSRP-Range`.
fn choose_kind(part: &BwpUplinkCommon, may_use_two_steps: bool, rsrp_dbm: Option<f32>) -> AccessKind {
    let is_below = |threshold: Option<u8>| {
        threshold.is_some_and(|level| level == 127 || rsrp_dbm.is_some_and(|rsrp| rsrp < f32::from(level) - 156.0))
    };
    let mut partitions = part.rach.iter().flat_map(|rach| &rach.partitions);
    let can_repeat =
        partitions.any(|it| it.msg3_repetitions && !it.red_cap && !it.small_data && it.slice_groups.is_empty());
    match &part.msg_a {
        Some(_) if part.rach.is_none() => AccessKind::TwoStep,
        _ if can_repeat && is_below(part.rsrp_threshold_msg3) => AccessKind::Msg3Repetition,
        Some(msg_a) if may_use_two_steps && has_valid_pusch(msg_a) && !is_below(msg_a.rsrp_threshold) => {
            AccessKind::TwoStep
        }
        _ => AccessKind::FourStep,
    }
}

impl Access {
    /// The first preamble goes at the next tick.
    pub fn new(configuration: Arc<Configuration>, identity: Identity, rsrp_dbm: Option<f32>, seed: u64) -> Self {
        let kind = choose_kind(part(&configuration), matches!(identity, Identity::Ccch(_)), rsrp_dbm);
        let mut timer = Timer::default();
        timer.start(std::time::Duration::ZERO, 0);
        Self {
            identity,
            configuration,
            dedicated: None,
            kind,
            step: Step::Backoff,
            timer,
            attempts: 0,
            backoff_ms: 0,
            setback: Setback::NoOccasion,
            worst: None,
            timing_advance: 0,
            random: SmallRng::seed_from_u64(seed),
        }
    }

    pub fn without_contention(self, dedicated: Option<Dedicated>) -> Self {
        Self {
            dedicated,
            kind: if dedicated.is_some() {
                AccessKind::FourStep
            } else {
                self.kind
            },
            ..self
        }
    }

    fn msg_a(&self) -> Option<&MsgAConfigCommon> {
        part(&self.configuration)
            .msg_a
            .as_ref()
            .filter(|_| self.kind == AccessKind::TwoStep)
    }

    /// A parameter of two steps if those are in use and have it, or else that of four.
    fn parameter<T>(&self, two: fn(&MsgAConfigCommon) -> Option<T>, four: fn(&RachConfigCommon) -> T) -> T {
        let rach = part(&self.configuration).rach.as_ref();
        self.msg_a()
            .and_then(two)
            .unwrap_or_else(|| rach.map_or_else(|| four(&RachConfigCommon::default()), four))
    }

    fn response_kind(&self) -> RntiKind {
        if self.kind == AccessKind::TwoStep {
            RntiKind::MsgB
        } else {
            RntiKind::Ra
        }
    }

    /// Koffset and k-Mac cover the round trip of a satellite cell.
    fn round_trip_ms(&self) -> u32 {
        u32::from(self.configuration.common.koffset.unwrap_or(0)) + u32::from(self.configuration.common.kmac)
    }

    fn target_power_dbm(&self) -> f32 {
        let first = self.parameter(|two| two.target_power_dbm, |four| four.target_power_dbm);
        let step = self.parameter(|two| two.ramping_step_db, |four| four.ramping_step_db);
        f32::from(first) + f32::from(step) * f32::from(self.attempts.saturating_sub(1))
    }

    /// How far the procedure has come, for a report of its failure.
    pub fn evidence(&self) -> String {
        let attempts = self.attempts;
        let power = self.target_power_dbm();
        format!(
            "{attempts} attempt(s) up to a target power of {power} dBm: {}",
            self.worst.unwrap_or(self.setback)
        )
    }

    /// `false` means that the last attempt has failed.
    pub fn tick(&mut self, context: &mut Context) -> bool {
        if !self.timer.expires(context.now) {
            return true;
        }
        if self.step == Step::Backoff {
            self.send_preamble(context);
            return true;
        }
        self.stop_watching(context);
        if self.setback != Setback::Unanswered || self.worst.is_none() {
            self.worst = Some(self.setback);
        }
        self.step = Step::Backoff;
        self.timer
            .start(context.now, self.random.random_range(0..=self.backoff_ms));
        self.attempts < self.parameter(|two| two.max_transmissions, |four| four.max_transmissions)
    }

    /// TS 38.321 5.1.2 and 5.1.3. Our Msg3 is never larger than the least `ra-Msg3SizeGroupA`.
    fn send_preamble(&mut self, context: &mut Context) {
        let has_four_steps = part(&self.configuration).rach.is_some();
        if has_four_steps && self.msg_a().and_then(|two| two.max_msg_a_transmissions) == Some(self.attempts) {
            self.kind = AccessKind::FourStep;
        }
        self.attempts += 1;
        let group_b = self.parameter(|two| Some(two.group_b.clone()), |four| four.group_b.clone());
        context.push(Action::Preamble(Preamble {
            kind: self.kind,
            target_power_dbm: self.target_power_dbm(),
            mask: self.dedicated.map_or(0, |dedicated| dedicated.mask),
            dedicated: self.dedicated.map(|dedicated| dedicated.preamble),
            group_a: group_b.map_or(64, |group_b| group_b.group_a_preambles),
            draw: self.random.random(),
        }));
        self.step = Step::Preamble;
        self.setback = Setback::NoOccasion;
        self.timer.start(context.now, OCCASION_WAIT_MS);
    }

    /// TS 38.321 5.1.4.
    pub fn preamble_sent(&mut self, context: &mut Context, slot: Slot, preamble: u8, rnti: Rnti) {
        if self.step != Step::Preamble {
            return;
        }
        let window = self.parameter(|two| Some(two.response_window_slots), |four| four.response_window_slots);
        let wait_ms = context.milliseconds_in(window.into()) + WINDOW_MARGIN_MS + self.round_trip_ms();
        self.timer.start(context.time_of(slot + 1), wait_ms);
        self.step = Step::Response { preamble };
        self.setback = Setback::Unanswered;
        context.push(Action::Watch(self.response_kind(), Some(rnti)));
    }

    /// TS 38.321 5.1.4 and 5.1.4a.
    pub fn response<'a>(&mut self, context: &mut Context, slot: Slot, kind: RntiKind, pdu: &'a [u8]) -> Progress<'a> {
        let Step::Response { preamble: ours } = self.step else {
            return Progress::None;
        };
        self.backoff_ms = 0;
        for answer in answers(pdu, kind == RntiKind::MsgB) {
            match answer {
                Answer::Backoff(milliseconds) => self.backoff_ms = milliseconds,
                Answer::Grant(rar) if rar.preamble == ours => return self.granted(context, slot, rar),
                Answer::Grant(rar) => {
                    self.setback = Setback::OtherPreamble {
                        ours,
                        theirs: rar.preamble,
                    }
                }
                Answer::Success(success) if self.is_ours(success.identity) => return succeeded(context, slot, success),
                Answer::Success(_) => {}
            }
        }
        Progress::None
    }

    fn granted(&mut self, context: &mut Context, slot: Slot, rar: Rar) -> Progress<'static> {
        self.stop_watching(context);
        let c_rnti = match self.identity {
            Identity::CRnti(rnti) if self.dedicated.is_some() => Some(rnti),
            _ => None,
        };
        context.push(Action::SetTimingAdvance(rar.timing_advance));
        if c_rnti.is_none() {
            context.push(Action::Watch(RntiKind::Tc, Some(rar.rnti)));
            self.step = Step::Resolution;
            self.setback = Setback::Msg3Unsent;
            self.timing_advance = rar.timing_advance;
            self.await_resolution(context, slot + MSG3_DELAY_SLOTS.into());
        }
        let repetition = self.kind == AccessKind::Msg3Repetition;
        context.push(Action::Msg3(Msg3Grant {
            slot,
            bits: rar.grant,
            rnti: c_rnti.unwrap_or(rar.rnti),
            repetition,
        }));
        c_rnti.map_or(Progress::Granted, |rnti| Progress::Complete(rnti, &[]))
    }

    fn await_resolution(&mut self, context: &Context, slot: Slot) {
        let timer_ms = self.parameter(|two| two.contention_resolution_ms, |four| four.contention_resolution_ms);
        self.timer.start(
            context.time_of(slot + 1),
            timer_ms + WINDOW_MARGIN_MS + self.round_trip_ms(),
        );
    }

    /// TS 38.321 5.1.5: each transmission of Msg3 starts the timer anew.
    pub fn msg3_sent(&mut self, context: &Context, slot: Slot) {
        if self.step == Step::Resolution {
            let earlier = if let Setback::Msg3Unacknowledged { transmissions, .. } = self.setback {
                transmissions
            } else {
                0
            };
            let transmissions = earlier.saturating_add(1);
            let timing_advance = self.timing_advance;
            self.setback = Setback::Msg3Unacknowledged {
                transmissions,
                timing_advance,
            };
            self.await_resolution(context, slot);
        }
    }

    fn is_ours(&self, identity: &[u8]) -> bool {
        matches!(self.identity, Identity::Ccch(request) if request == identity)
    }

    /// Whether a contention resolution identity completes the procedure. Another UE's ends the attempt.
    pub fn resolves(&mut self, context: &Context, identity: &[u8]) -> bool {
        if self.step == Step::Resolution && !self.is_ours(identity) && matches!(self.identity, Identity::Ccch(_)) {
            self.setback = Setback::Lost;
            self.timer.start(context.now, 0);
        }
        self.step == Step::Resolution && self.is_ours(identity)
    }

    /// Whether the procedure has sent our C-RNTI, so that a PDCCH for it is the answer.
    pub fn has_named_c_rnti(&self) -> bool {
        let is_sent = match self.step {
            Step::Resolution => self.setback != Setback::Msg3Unsent,
            Step::Response { .. } => self.kind == AccessKind::TwoStep,
            Step::Backoff | Step::Preamble => false,
        };
        is_sent && matches!(self.identity, Identity::CRnti(_))
    }

    pub fn stop_watching(&self, context: &mut Context) {
        match self.step {
            Step::Response { .. } => context.push(Action::Watch(self.response_kind(), None)),
            Step::Resolution => context.push(Action::Watch(RntiKind::Tc, None)),
            Step::Backoff | Step::Preamble => {}
        }
    }
}

fn succeeded<'a>(context: &mut Context, slot: Slot, success: Success<'a>) -> Progress<'a> {
    context.push(Action::SetTimingAdvance(success.timing_advance));
    context.push(Action::AcknowledgeMsgB(slot, success.feedback));
    Progress::Complete(success.rnti, success.sdus)
}
