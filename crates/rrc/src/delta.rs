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

/// Applies a signalled value to the stored one. Returns `false` if the value releases the field, which the caller then
/// removes.
pub(crate) fn merge(kind: TypeId, stored: &mut Value, signalled: &Value) -> bool {
    match (kind.get(), signalled) {
        (Type::Containing(inner), _) => return merge(*inner, stored, signalled),
        (Type::Sequence(members), Value::Object(signalled)) => merge_sequence(members, make_object(stored), signalled),
        (Type::Choice(alternatives), Value::Object(signalled)) => {
            return signalled
                .iter()
                .all(|(name, content)| merge_choice(alternatives, stored, name, content));
        }
        // A list that is no `AddModList` is replaced as a whole.
        (Type::List(_, item), Value::Array(items)) => *stored = items.iter().map(|value| fresh(*item, value)).collect(),
        _ => *stored = signalled.clone(),
    }
    true
}

/// The stored form of a value that has no earlier one.
pub(crate) fn fresh(kind: TypeId, signalled: &Value) -> Value {
    let mut value = Value::Null;
    merge(kind, &mut value, signalled);
    value
}

/// The members of `value`, which first becomes an empty object if it is anything else.
fn make_object(value: &mut Value) -> &mut Object {
    if !value.is_object() {
        *value = Object::new().into();
    }
    value.as_object_mut().expect("it has just been made an object")
}

/// Merges the alternative `name`. The two alternatives of a `SetupRelease` act on the stored value itself.
fn merge_choice(alternatives: &Extensible<Member>, stored: &mut Value, name: &str, content: &Value) -> bool {
    match alternatives.find(name) {
        Some(Member { name: "release", .. }) => false,
        Some(Member {
            name: "setup", kind, ..
        }) => merge(*kind, stored, content),
        known => {
            let stored = make_object(stored);
            // Another alternative replaces the stored one, but the same alternative is merged.
            stored.retain(|earlier, _| earlier == name);
            let value = stored.entry(name).or_insert(Value::Null);
            known.is_none_or(|alternative| merge(alternative.kind, value, content))
        }
    }
}

fn merge_sequence(members: &Extensible<Member, Addition>, stored: &mut Object, signalled: &Object) {
    // Releases come first, so that a message can release an item and add a new one with the same identity.
    for member in members.members() {
        if let (Role::Release(list), Some(Value::Array(released))) = (&member.role, signalled.get(member.name)) {
            release_items(members, stored, list, released);
        }
    }
    let items_of = |member: &Member| {
        signalled
            .get(member.name)
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
    };
    // Where the items that this message names lie in each stored list, for the parallel lists that follow.
    let mut positions: HashMap<&str, Vec<usize>> = HashMap::new();
    for member in members.members() {
        match &member.role {
            Role::Release(_) => {}
            Role::AddMod(list) => {
                for item in items_of(member) {
                    let items = stored.entry(list).or_insert(Value::Array(Vec::new())).as_array_mut();
                    let position = items.and_then(|items| add_or_modify(member, items, item));
                    positions.entry(list).or_default().extend(position);
                }
            }
            Role::Parallel(list) if stored.contains_key(list) => {
                for (index, extension) in items_of(member).enumerate() {
                    // Item n extends the nth item that this message names, or the nth stored one if it names none.
                    let position = match positions.get(list.as_str()) {
                        Some(named) => named.get(index).copied(),
                        None => Some(index),
                    };
                    if let Some(item) = position.and_then(|position| stored[list].get_mut(position)) {
                        merge(item_type(member), item, extension);
                    }
                }
            }
            // A parallel list that has no stored list to extend is kept under its own name.
            Role::Field | Role::Parallel(_) => merge_field(member, stored, signalled.get(member.name)),
        }
    }
}

/// Removes from the stored `list` the items whose identities are in `released`, and the list itself if none is left.
fn release_items(members: &Extensible<Member, Addition>, stored: &mut Object, list: &str, released: &[Value]) {
    let add_mod_list = members
        .members()
        .find(|member| matches!(&member.role, Role::AddMod(name) if name == list));
    let Some((add_mod_list, Value::Array(items))) = add_mod_list.zip(stored.get_mut(list)) else {
        return;
    };
    items.retain(|item| identity(add_mod_list, item).is_none_or(|identity| !released.contains(identity)));
    if items.is_empty() {
        stored.shift_remove(list);
    }
}

fn merge_field(member: &Member, stored: &mut Object, signalled: Option<&Value>) {
    let remains = match signalled {
        Some(value) => merge(member.kind, stored.entry(member.name).or_insert(Value::Null), value),
        // An absent field keeps its value only if it is Need M.
        None => member.is_need_m,
    };
    if !remains {
        stored.shift_remove(member.name);
    }
}

/// Adds an item, or modifies the one with the same identity. Returns its position, or `None` if the list is full.
fn add_or_modify(list: &Member, items: &mut Vec<Value>, item: &Value) -> Option<usize> {
    let wanted = identity(list, item);
    let position = items
        .iter()
        .position(|stored| identity(list, stored) == wanted)
        .unwrap_or(items.len());
    if position == items.len() && position < MAX_ITEMS {
        items.push(Value::Null);
    }
    merge(item_type(list), items.get_mut(position)?, item);
    Some(position)
}

fn item_type(list: &Member) -> TypeId {
    match list.kind.get() {
        Type::List(_, item) => *item,
        _ => list.kind,
    }
}

/// The value that identifies an item of an `AddModList`.
///
/// It is the item's first member, in the latest release that the item has of it. `SPS-Config` and
/// `ConfiguredGrantConfig` are the exceptions, since they gained an index only in Release 16.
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
