//! The logical channels, each with its RLC entity.

use std::time::Duration;

use ferrue_nr::config::RlcBearerConfig;

use crate::rlc::Entity;

/// The SDUs that a data bearer holds in each direction: 25 ms at 450 Mbit/s.
const DATA_SDUS: usize = 1024;
const SIGNALLING_SDUS: usize = 16;

/// The logical channel of SRB1 when the network does not say.
pub(crate) const SRB1: u8 = 1;

/// Where test traffic goes when a connection that was given out of band has no data bearer.
const TEST_LCID: u8 = 4;

pub(crate) struct Bearer {
    pub config: RlcBearerConfig,
    pub rlc: Entity,
    /// Bj of TS 38.321 5.4.3.1.1, in bytes.
    pub bucket: f64,
    /// Whether it had data when the buffer status was last looked at.
    pub had_data: bool,
}

impl Bearer {
    fn new(config: RlcBearerConfig) -> Self {
        let rlc = Entity::new(
            &config.rlc,
            if config.srb.is_some() {
                SIGNALLING_SDUS
            } else {
                DATA_SDUS
            },
        );
        Self {
            config,
            rlc,
            bucket: 0.0,
            had_data: false,
        }
    }

    fn can_become(&self, config: &RlcBearerConfig) -> bool {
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
        !config.reestablish && shape(&self.config) == shape(config)
    }
}

/// In order of priority.
#[derive(Default)]
pub(crate) struct Bearers(pub Vec<Bearer>);

impl Bearers {
    /// TS 38.331 5.3.5.5.4. There is always an SRB1.
    pub fn configure(&mut self, configured: &[RlcBearerConfig], needs_data_bearer: bool) {
        let mut wanted = configured.to_vec();
        if wanted.iter().all(|config| config.lcid != SRB1 && config.srb != Some(1)) {
            let mut srb1 = RlcBearerConfig::default();
            srb1.srb = Some(1);
            wanted.push(srb1);
        }
        if needs_data_bearer
            && wanted
                .iter()
                .all(|config| config.lcid != TEST_LCID && config.drb.is_none())
        {
            let mut test = RlcBearerConfig::default();
            test.lcid = TEST_LCID;
            test.drb = Some(1);
            test.priority = 16;
            test.group = 1;
            test.rlc.unacknowledged = true;
            wanted.push(test);
        }
        wanted.sort_by_key(|config| config.priority);
        let mut earlier = std::mem::take(&mut self.0);
        for config in wanted {
            let kept = earlier
                .iter()
                .position(|bearer| bearer.can_become(&config))
                .map(|at| earlier.swap_remove(at));
            let mut bearer = kept.unwrap_or_else(|| Bearer::new(config.clone()));
            bearer.rlc.reconfigure(&config.rlc);
            self.0.push(Bearer { config, ..bearer });
        }
    }

    pub fn find(&mut self, is_wanted: impl Fn(&RlcBearerConfig) -> bool) -> Option<&mut Bearer> {
        self.0.iter_mut().find(|bearer| is_wanted(&bearer.config))
    }

    pub fn with_data(&self) -> impl Iterator<Item = &Bearer> {
        self.0.iter().filter(|bearer| bearer.rlc.pending_bytes() > 0)
    }

    pub fn tick(&mut self, now: Duration, elapsed: Duration) {
        for bearer in &mut self.0 {
            bearer.rlc.tick(now);
            let rate = 1e3 * f64::from(bearer.config.prioritised_kilobytes_per_second);
            let size = rate * f64::from(bearer.config.bucket_ms) / 1e3;
            bearer.bucket = size.min(bearer.bucket + rate * elapsed.as_secs_f64());
        }
    }
}
