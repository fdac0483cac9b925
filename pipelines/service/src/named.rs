//! The methods and rankings of `gramstore-query` in JSON and in the OpenAPI description.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use gramstore_query::{Choice, Method, Ranking};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, DeserializeSeed, EnumAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// Wraps a query option, such as a relatedness method or a ranking, that JSON gives by name. It is deserialized as
/// serde would an enum, with serde's error messages.
#[derive(Clone, Copy)]
pub(crate) struct Named<C>(pub(crate) C);

impl JsonSchema for Named<Ranking> {
    fn schema_name() -> Cow<'static, str> {
        "Ranking".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "enum": Ranking::NAMES})
    }
}

impl JsonSchema for Named<Method> {
    fn schema_name() -> Cow<'static, str> {
        "Method".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let description = "vector is for anything, and needs the vectors segment. From the contexts, trwp is for phrases of one or \
                           two words, gtm for words, and text for anything longer.";
        json_schema!({"type": "string", "enum": Method::NAMES, "description": description})
    }
}

impl<'de, C: Choice> Deserialize<'de> for Named<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_enum("Choice", C::NAMES, ChoiceReader(PhantomData)).map(Self)
    }
}

/// The serde visitor that reads a query option, such as a relatedness method, from JSON: first as an enum, and within
/// that as the name of its variant.
struct ChoiceReader<C>(PhantomData<C>);

impl<'de, C: Choice> Visitor<'de> for ChoiceReader<C> {
    type Value = C;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("variant identifier")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<C, A::Error> {
        let (choice, content) = access.variant_seed(self)?;
        content.unit_variant()?;
        Ok(choice)
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<C, E> {
        C::named(name).ok_or_else(|| E::unknown_variant(name, C::NAMES))
    }
}

impl<'de, C: Choice> DeserializeSeed<'de> for ChoiceReader<C> {
    type Value = C;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<C, D::Error> {
        deserializer.deserialize_identifier(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Derived {
        Probability,
        Count,
    }

    #[test]
    fn a_choice_is_taken_and_refused_as_a_derived_enum_is() {
        for value in [r#""count""#, r#""Count" "#, r#"{"count": null}"#, r#"{"count": 1}"#, "{}", "{3}", "3", "null"] {
            let json = format!("[{value}]");
            let named = serde_json::from_str::<[Named<Ranking>; 1]>(&json).err().map(|error| error.to_string());
            let derived = serde_json::from_str::<[Derived; 1]>(&json).err().map(|error| error.to_string());
            assert_eq!(named, derived, "{json}");
        }
    }
}
