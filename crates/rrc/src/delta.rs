//! Delta signalling: the need codes of TS 38.331 6.1.2, and the lists of 6.1.3 and A.3.9.
//!
//! The stored tree has no `SetupRelease` wrappers and no release lists. An `AddModList` holds every current item, under
//! its name without a release suffix, and the members of a parallel `Ext` list lie in the items that they extend.

use std::collections::HashMap;

use serde_json::{Map, Value};

use crate::schema::{Addition, Extensible, Member, Role, Type, TypeId, without_release};

type Object = Map<String, Value>;

/// More than any list of TS 38.331 may hold. It bounds what a network that only ever adds can make us keep.
const MAX_ITEMS: usize = 1024;

/// Applies a signalled value to the stored one. `false` means that the field is released.
pub(crate) fn merge(kind: TypeId, stored: &mut Value, signalled: &Value) -> bool {
    match (kind.get(), signalled) {
        (Type::Containing(inner), _) => return merge(*inner, stored, signalled),
        (Type::Sequence(members), Value::Object(signalled)) => merge_sequence(members, object(stored), signalled),
        (Type::Choice(alternatives), Value::Object(signalled)) => {
            return signalled
                .iter()
                .all(|(name, content)| merge_choice(alternatives, stored, name, content));
        }
        (Type::List(_, item), Value::Array(items)) => *stored = items.iter().map(|value| fresh(*item, value)).collect(),
        _ => *stored = signalled.clone(),
    }
    true
}

pub(crate) fn fresh(kind: TypeId, signalled: &Value) -> Value {
    let mut value = Value::Null;
    merge(kind, &mut value, signalled);
    value
}

fn object(value: &mut Value) -> &mut Object {
    if !value.is_object() {
        *value = Object::new().into();
    }
    value.as_object_mut().expect("it has just been made an object")
}

fn merge_choice(alternatives: &Extensible<Member>, stored: &mut Value, name: &str, content: &Value) -> bool {
    match alternatives.find(name) {
        Some(Member { name: "release", .. }) => false,
        Some(Member {
            name: "setup", kind, ..
        }) => merge(*kind, stored, content),
        known => {
            let stored = object(stored);
            stored.retain(|earlier, _| earlier == name);
            let slot = stored.entry(name).or_insert(Value::Null);
            known.is_none_or(|alternative| merge(alternative.kind, slot, content))
        }
    }
}

fn merge_sequence(members: &Extensible<Member, Addition>, stored: &mut Object, signalled: &Object) {
    let items_of = |member: &Member| {
        signalled
            .get(member.name)
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
    };
    for member in members.members() {
        if let (Role::Release(list), Some(Value::Array(released))) = (&member.role, signalled.get(member.name)) {
            let added = members
                .members()
                .find(|other| matches!(&other.role, Role::AddMod(name) if name == list));
            let Some((added, Value::Array(items))) = added.zip(stored.get_mut(list)) else {
                continue;
            };
            items.retain(|item| identity(added, item).is_none_or(|identity| !released.contains(identity)));
            if items.is_empty() {
                stored.shift_remove(list);
            }
        }
    }
    // Where the items that this message names lie in each stored list, for the parallel lists that follow.
    let mut places: HashMap<&str, Vec<usize>> = HashMap::new();
    for member in members.members() {
        match &member.role {
            Role::Release(_) => {}
            Role::AddMod(list) => {
                for item in items_of(member) {
                    let items = stored.entry(list).or_insert(Value::Array(Vec::new())).as_array_mut();
                    places
                        .entry(list)
                        .or_default()
                        .extend(items.and_then(|items| add(member, items, item)));
                }
            }
            Role::Parallel(list) if stored.contains_key(list) => {
                for (index, extension) in items_of(member).enumerate() {
                    let place = places
                        .get(list.as_str())
                        .map_or(Some(index), |places| places.get(index).copied());
                    if let Some(item) = place.and_then(|place| stored[list].get_mut(place)) {
                        merge(item_type(member), item, extension);
                    }
                }
            }
            Role::Field | Role::Parallel(_) => merge_field(member, stored, signalled.get(member.name)),
        }
    }
}

fn merge_field(member: &Member, stored: &mut Object, signalled: Option<&Value>) {
    let remains = match signalled {
        Some(value) => merge(member.kind, stored.entry(member.name).or_insert(Value::Null), value),
        None => member.maintained,
    };
    if !remains {
        stored.shift_remove(member.name);
    }
}

/// Adds an item or modifies the one with its identity, and says where it lies.
fn add(list: &Member, items: &mut Vec<Value>, item: &Value) -> Option<usize> {
    let wanted = identity(list, item);
    let place = items
        .iter()
        .position(|stored| identity(list, stored) == wanted)
        .unwrap_or(items.len());
    if place == items.len() && place < MAX_ITEMS {
        items.push(Value::Null);
    }
    merge(item_type(list), items.get_mut(place)?, item);
    Some(place)
}

fn item_type(list: &Member) -> TypeId {
    match list.kind.get() {
        Type::List(_, item) => *item,
        _ => list.kind,
    }
}

/// An item's identity is its first member, in its latest release, except where an index was added later.
fn identity<'a>(list: &Member, item: &'a Value) -> Option<&'a Value> {
    let Type::Sequence(members) = item_type(list).get() else {
        return Some(item);
    };
    let first = without_release(members.root.first()?.name);
    let index = ["sps-ConfigIndex-r16", "configuredGrantConfigIndex-r16"]
        .into_iter()
        .find_map(|name| item.get(name));
    let mut named = item
        .as_object()?
        .iter()
        .filter(|(name, _)| without_release(name) == first);
    index.or(named.next_back().map(|(_, value)| value))
}
