//! A user's changes to an RRC message in its JSON form.

use serde_json::{Map, Value};

/// Merges each key of `patch` into the first field of that name at any depth, or else into the top of `document`.
pub(super) fn apply(document: &mut Value, patch: &Value) {
    for (key, change) in patch.as_object().into_iter().flatten() {
        let name = key.trim_end_matches(['!', '+']);
        if let Some(parent) = parent_of(document, name) {
            merge(parent, key, change);
        } else if let Value::Object(top) = document {
            merge(top, key, change);
        }
    }
}

/// The first object, depth first, that has a field called `name`.
fn parent_of<'a>(value: &'a mut Value, name: &str) -> Option<&'a mut Map<String, Value>> {
    match value {
        Value::Object(fields) => {
            if fields.contains_key(name) {
                Some(fields)
            } else {
                fields.values_mut().find_map(|field| parent_of(field, name))
            }
        }
        Value::Array(items) => items.iter_mut().find_map(|item| parent_of(item, name)),
        _ => None,
    }
}

/// Applies one change to the field `key` of `parent`.
///
/// The value `"absent"` removes the field. A key that ends in `+` appends to a list, and one that ends in `!` replaces
/// a table. Otherwise tables are merged and all other values are replaced.
fn merge(parent: &mut Map<String, Value>, key: &str, change: &Value) {
    let name = key.trim_end_matches(['!', '+']);
    match (parent.get_mut(name), change) {
        (_, Value::String(word)) if word == "absent" => {
            parent.remove(name);
        }
        (Some(Value::Array(items)), Value::Array(more)) if key.ends_with('+') => {
            items.extend(more.iter().map(with_nulls))
        }
        (Some(Value::Object(fields)), Value::Object(changes)) if !key.ends_with('!') => {
            // The user may leave out the `setup` of a `SetupRelease`.
            if fields.contains_key("setup") && !changes.contains_key("setup") {
                return merge(fields, "setup", change);
            }
            for (key, change) in changes {
                merge(fields, key, change);
            }
        }
        _ => {
            parent.insert(name.into(), with_nulls(change));
        }
    }
}

/// Replaces each string `"null"` by JSON's null, which TOML cannot express.
pub(super) fn with_nulls(value: &Value) -> Value {
    match value {
        Value::String(word) if word == "null" => Value::Null,
        Value::Array(items) => items.iter().map(with_nulls).collect(),
        Value::Object(fields) => fields
            .iter()
            .map(|(key, field)| (key.clone(), with_nulls(field)))
            .collect(),
        other => other.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_patch_finds_its_field_and_merges_appends_replaces_and_removes() {
        let mut document = json!({"a": {"b": {"setup": {"list": [1], "choice": {"x": 1}, "old": 1, "kept": 2}}}});
        apply(
            &mut document,
            &json!({"b": {"list+": [2], "choice!": {"y": "null"}, "old": "absent"}, "new": 3}),
        );
        assert_eq!(
            document,
            json!({"a": {"b": {"setup": {"list": [1, 2], "choice": {"y": null}, "kept": 2}}}, "new": 3})
        );
    }
}
