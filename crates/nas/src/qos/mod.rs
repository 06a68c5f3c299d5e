//! QoS rules (9.11.4.13), and the choice of a QoS flow for an uplink packet (6.2.5.1.3).

mod filter;
mod packet;

use crate::SmCause;
use crate::codec::Reader;
use filter::Filter;
use packet::Packet;

// The rule operation codes.
const CREATE: u8 = 1;
const DELETE: u8 = 2;
const ADD_FILTERS: u8 = 3;
const REPLACE_FILTERS: u8 = 4;
const DELETE_FILTERS: u8 = 5;
const KEEP_FILTERS: u8 = 6;

const DEFAULT_RULE_BIT: u8 = 0x10;
const QFI_MASK: u8 = 0x3f;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Rule {
    id: u8,
    is_default: bool,
    precedence: u8,
    qfi: u8,
    filters: Vec<Filter>,
}

/// The signalled QoS rules of a PDU session, which sort uplink packets into QoS flows.
///
/// Their identifiers bound them: there are at most 255 rules, each with at most 16 packet filters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct QosRules {
    /// In the order of evaluation.
    rules: Vec<Rule>,
}

impl QosRules {
    /// The QFI of the first rule, by precedence, that matches an uplink IP packet. Without one the packet is to be
    /// discarded. This does not allocate.
    pub fn qfi_of(&self, uplink_packet: &[u8]) -> Option<u8> {
        let packet = Packet::parse(uplink_packet);
        let matches = |rule: &&Rule| {
            let takes_the_rest = rule.is_default && rule.filters.is_empty();
            takes_the_rest || rule.filters.iter().any(|filter| filter.matches(packet.as_ref()))
        };
        Some(self.rules.iter().find(matches)?.qfi)
    }

    /// The rules after the operations of a QoS rules element, or the cause to refuse it with (6.3.2.4, 6.4.1.3).
    pub(crate) fn changed(&self, value: &[u8]) -> Result<Self, SmCause> {
        let mut changed = self.clone();
        let mut reader = Reader(value);
        while let Some(id) = reader.octet() {
            let operation = reader.lv_e().filter(|_| id != 0).ok_or(SmCause::QOS_SYNTAX)?;
            changed.apply(id, Reader(operation))?;
        }
        if changed.rules.iter().filter(|rule| rule.is_default).count() != 1 {
            return Err(SmCause::QOS_SEMANTICS);
        }
        changed.rules.sort_by_key(|rule| (rule.precedence, rule.is_default));
        Ok(changed)
    }

    fn apply(&mut self, id: u8, mut reader: Reader) -> Result<(), SmCause> {
        let head = reader.octet().ok_or(SmCause::QOS_SYNTAX)?;
        let operation = head >> 5;
        let index = self.rules.iter().position(|rule| rule.id == id);
        let old = index.map(|index| self.rules.remove(index));
        let mut rule = match operation {
            // It is no error to delete a rule that does not exist, or to create one that does.
            DELETE => return Ok(()),
            CREATE => Rule {
                id,
                is_default: head & DEFAULT_RULE_BIT != 0,
                ..Rule::default()
            },
            ADD_FILTERS | REPLACE_FILTERS | DELETE_FILTERS | KEEP_FILTERS => old.ok_or(SmCause::QOS_SEMANTICS)?,
            _ => return Err(SmCause::QOS_SYNTAX),
        };
        if operation == REPLACE_FILTERS {
            rule.filters.clear();
        }
        for _ in 0..head & 0xf {
            let filter_head = reader
                .octet()
                .filter(|_| operation != KEEP_FILTERS)
                .ok_or(SmCause::QOS_SYNTAX)?;
            rule.filters.retain(|filter| filter.id != filter_head & 0xf);
            if operation != DELETE_FILTERS {
                let contents = reader.lv().ok_or(SmCause::QOS_SYNTAX)?;
                rule.filters
                    .push(Filter::parse(filter_head, contents).ok_or(SmCause::FILTER_SYNTAX)?);
            }
        }
        rule.precedence = reader.octet().unwrap_or(rule.precedence);
        rule.qfi = reader.octet().map_or(rule.qfi, |octet| octet & QFI_MASK);
        if rule.qfi == 0 {
            return Err(SmCause::QOS_SYNTAX);
        }
        self.rules.push(rule);
        Ok(())
    }
}
