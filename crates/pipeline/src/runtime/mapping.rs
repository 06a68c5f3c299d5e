//! Which thread runs which stages.

/// The most threads that a pipeline can use.
pub const MAX_THREADS: usize = 64;

/// The stages, in the order in which a thread that has several prefers them: what is nearest to its deadline first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Transmit,
    Control,
    FrontEnd,
    Source,
    Worker,
}

/// The threads of a pipeline, chosen once from their number and from whether the radio has a clock.
pub(crate) struct Mapping {
    /// The stages of each thread.
    pub threads: Vec<Vec<Role>>,
    /// Whether the control stage decodes PDSCHs when it has nothing else to do, as no thread is there for them alone.
    pub control_decodes: bool,
    /// Whether it does so for those that are done before the only other thread would have woken.
    pub control_decodes_if_brief: bool,
}

impl Mapping {
    pub fn new(threads: usize, is_clocked: bool) -> Self {
        use Role::*;
        let mut mapping = match threads {
            ..=1 => vec![vec![Transmit, Control, FrontEnd, Source]],
            // Against a clock, nothing that has a deadline in each symbol shares a thread with a long PDSCH.
            2 if is_clocked => vec![vec![Transmit, Control, FrontEnd, Source]],
            // The first thread decodes only while its rings are full, which means that the other has fallen behind.
            2 => vec![vec![FrontEnd, Source, Worker], vec![Transmit, Control]],
            3 => vec![vec![FrontEnd, Source], vec![Transmit, Control]],
            4 | 5 => vec![vec![Source], vec![FrontEnd], vec![Transmit, Control]],
            _ => vec![vec![Source], vec![FrontEnd], vec![Control], vec![Transmit]],
        };
        mapping.resize(threads.clamp(1, MAX_THREADS), vec![Worker]);
        let control_decodes = !mapping.contains(&vec![Worker]);
        Self {
            control_decodes,
            control_decodes_if_brief: threads == 2 && is_clocked,
            threads: mapping,
        }
    }

    /// Whether two stages have different threads.
    pub fn are_apart(&self, a: Role, b: Role) -> bool {
        !self
            .threads
            .iter()
            .any(|roles| roles.contains(&a) && roles.contains(&b))
    }

    /// How many threads run a stage.
    pub fn count(&self, role: Role) -> usize {
        self.threads.iter().filter(|roles| roles.contains(&role)).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mapping_has_each_stage_once_and_someone_to_decode() {
        for (threads, is_clocked) in (1..=9).flat_map(|threads| [(threads, false), (threads, true)]) {
            let mapping = Mapping::new(threads, is_clocked);
            assert_eq!(mapping.threads.len(), threads);
            let once = [Role::Transmit, Role::Control, Role::FrontEnd, Role::Source];
            assert_eq!(once.map(|role| mapping.count(role)), [1; 4]);
            assert!(mapping.control_decodes || mapping.count(Role::Worker) > 0);
        }
    }
}
