//! The logical channels, each with its RLC entity.

use std::time::Duration;

use ferrue_nr::config::{RlcBearerConfig, RlcConfig};

use super::Entity;

/// The SDUs that a data bearer holds in each direction: 25 ms at 450 Mbit/s.
const DATA_SDUS: usize = 1024;
const SIGNALLING_SDUS: usize = 16;

/// TS 38.331 9.1.2: the logical channel of SRB1.
const SRB1_LCID: u8 = 1;

/// Where test traffic goes when a connection that was given out of band has no data bearer.
const TEST_LCID: u8 = 4;

/// One logical channel: its RLC entity, and what MAC keeps for it.
pub(crate) struct Bearer {
    pub config: RlcBearerConfig,
    pub rlc: Entity,
    /// Bj of TS 38.321 5.4.3.1.1, in bytes.
    pub bucket: f64,
    /// Whether it had data when the buffer status was last looked at.
    pub had_data: bool,
    /// The data volume of its PDCP entity, as the upper half last gave it.
    pub bytes_in_pdcp: usize,
    /// The confirmed SDUs that the upper half has been told of.
    pub told_confirmed: u64,
}

impl Bearer {
    fn new(config: RlcBearerConfig, established: &[RlcBearerConfig]) -> Self {
        let rlc = if !has_new_entity(&config, established) {
            // This only holds the place of the entity that is kept. A data bearer's own has megabytes of buffers.
            Entity::new(&RlcConfig::default(), 0)
        } else {
            Entity::new(
                &config.rlc,
                if config.srb.is_some() {
                    SIGNALLING_SDUS
                } else {
                    DATA_SDUS
                },
            )
        };
        Self {
            config,
            rlc,
            bucket: 0.0,
            had_data: false,
            bytes_in_pdcp: 0,
            told_confirmed: 0,
        }
    }

    /// TS 38.321 5.4.5: what a buffer status report counts.
    pub fn data_volume(&self) -> usize {
        self.rlc.pending_bytes() + self.bytes_in_pdcp
    }
}

/// Whether a bearer starts with a new RLC entity, in place of one of the `established`.
pub(crate) fn has_new_entity(config: &RlcBearerConfig, established: &[RlcBearerConfig]) -> bool {
    !established.iter().any(|earlier| keeps_entity(earlier, config))
}

/// Whether an RLC entity can carry on under a new configuration. A change of mode or of SN length needs a new one.
fn keeps_entity(earlier: &RlcBearerConfig, new: &RlcBearerConfig) -> bool {
    let shape = |it: &RlcBearerConfig| {
        (
            it.lcid,
            it.srb,
            it.drb,
            it.rlc.unacknowledged,
            it.rlc.uplink.sn_bits,
            it.rlc.downlink.sn_bits,
        )
    };
    !new.reestablish && shape(earlier) == shape(new)
}

/// The logical channels of a connection, the most urgent first.
///
/// RRC makes a whole new set for each configuration, as that allocates, and the lower half puts it in force by
/// [`Self::replace`].
#[derive(Default)]
pub(crate) struct Bearers {
    list: Vec<Bearer>,
    /// Tells this set from the others that RRC has made.
    generation: u32,
    has_failed: bool,
}

impl Bearers {
    /// TS 38.331 5.3.5.5.4. There is always an SRB1, and on request a bearer for test traffic.
    ///
    /// `established` are the configurations of the set that this one will replace.
    pub fn new(configured: &[RlcBearerConfig], needs_data_bearer: bool, established: &[RlcBearerConfig]) -> Self {
        let mut configs = configured.to_vec();
        if configs
            .iter()
            .all(|config| config.lcid != SRB1_LCID && config.srb != Some(1))
        {
            let mut srb1 = RlcBearerConfig::default();
            srb1.srb = Some(1);
            configs.push(srb1);
        }
        if needs_data_bearer
            && configs
                .iter()
                .all(|config| config.lcid != TEST_LCID && config.drb.is_none())
        {
            let mut test = RlcBearerConfig::default();
            test.lcid = TEST_LCID;
            test.drb = Some(1);
            test.priority = 16;
            test.group = 1;
            test.rlc.unacknowledged = true;
            configs.push(test);
        }
        configs.sort_by_key(|config| config.priority);
        let list = configs.into_iter().map(|config| Bearer::new(config, established));
        Self {
            list: list.collect(),
            ..Self::default()
        }
    }

    pub fn with_generation(self, generation: u32) -> Self {
        Self { generation, ..self }
    }

    pub fn generation(&self) -> u32 {
        self.generation
    }

    /// Puts `new` in force, and leaves in it what is no longer needed. A channel that carries on keeps its RLC entity,
    /// with the SDUs in it. Nothing is allocated or freed.
    pub fn replace(&mut self, new: &mut Self) {
        for bearer in &mut new.list {
            if let Some(earlier) = self
                .list
                .iter_mut()
                .find(|earlier| keeps_entity(&earlier.config, &bearer.config))
            {
                std::mem::swap(&mut bearer.rlc, &mut earlier.rlc);
                bearer.rlc.reconfigure(&bearer.config.rlc);
                bearer.bucket = earlier.bucket;
                bearer.had_data = earlier.had_data;
            }
        }
        std::mem::swap(self, new);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Bearer> {
        self.list.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Bearer> {
        self.list.iter_mut()
    }

    pub fn find(&mut self, is_wanted: impl Fn(&RlcBearerConfig) -> bool) -> Option<&mut Bearer> {
        self.list.iter_mut().find(|bearer| is_wanted(&bearer.config))
    }

    pub fn with_data(&self) -> impl Iterator<Item = &Bearer> {
        self.list.iter().filter(|bearer| bearer.data_volume() > 0)
    }

    /// A bearer on which an SDU has reached `maxRetxThreshold`. It stays failed until RRC has released it, and is given
    /// only once.
    pub fn newly_failed(&mut self) -> Option<&Bearer> {
        if self.has_failed {
            return None;
        }
        let failed = self.list.iter().find(|bearer| bearer.rlc.has_failed());
        self.has_failed = failed.is_some();
        failed
    }

    /// Runs RLC's timers, and fills each bucket at its prioritised bit rate (TS 38.321 5.4.3.1.1).
    pub fn tick(&mut self, now: Duration, elapsed: Duration) {
        for bearer in &mut self.list {
            bearer.rlc.tick(now);
            let bytes_per_second = 1e3 * f64::from(bearer.config.prioritised_kilobytes_per_second);
            let bucket_size = bytes_per_second * f64::from(bearer.config.bucket_ms) / 1e3;
            bearer.bucket = bucket_size.min(bearer.bucket + bytes_per_second * elapsed.as_secs_f64());
        }
    }
}
