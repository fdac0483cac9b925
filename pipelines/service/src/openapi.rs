//! The OpenAPI description. `schemas/openapi.json` is a copy, which a test keeps current.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::answers::Query;
use crate::error::Kind;
use crate::messages::*;

struct Description {
    schemas: SchemaGenerator,
    paths: Map<String, Value>,
}

impl Description {
    fn body<T: JsonSchema>(&mut self, description: &str) -> Value {
        let schema = self.schemas.subschema_for::<T>();
        json!({"description": description, "content": {"application/json": {"schema": schema}}})
    }

    fn operation(&mut self, path: &str, summary: &str, success: Value, failures: &[(Kind, &str)]) -> Value {
        let mut responses = json!({"200": success});
        for (kind, meaning) in failures.iter().chain([&HOST]) {
            let (status, _) = kind.status_and_code();
            responses[status.as_str()] = self.body::<ErrorReply>(meaning);
        }
        let is_guarded = failures.iter().any(|&(kind, _)| kind == Kind::Unauthorized);
        let security = if is_guarded { json!([{}, {"token": []}]) } else { json!([]) };
        let id = path.rsplit('/').next();
        json!({"operationId": id, "summary": summary, "security": security, "responses": responses})
    }

    fn query<Q: Query>(&mut self) {
        let failures = [
            (Kind::Invalid, "The body is not such a request"),
            TOKEN,
            (Kind::Unsupported, "The version lacks the segment, or its layout cannot answer"),
            (Kind::TooLarge, "The body, the batch or the result is beyond its limit"),
            (Kind::Timeout, "The time is beyond its limit"),
        ];
        let success = self.body::<Reply<Q::Answer>>("The answers");
        let mut operation = self.operation(Q::PATH, Q::SUMMARY, success, &failures);
        operation["requestBody"] = self.body::<Q>("The queries");
        operation["requestBody"]["required"] = true.into();
        self.paths.insert(Q::PATH.to_owned(), json!({"post": operation}));
    }

    fn get<T: JsonSchema>(&mut self, path: &str, summary: &str, failures: &[(Kind, &str)]) {
        let success = self.body::<T>(summary);
        let operation = self.operation(path, summary, success, failures);
        self.paths.insert(path.to_owned(), json!({"get": operation}));
    }
}

const HOST: (Kind, &str) = (Kind::WrongHost, "The service has a list of hosts, and the request names another");
const TOKEN: (Kind, &str) = (Kind::Unauthorized, "The service has a token, and the request lacks it");

pub(crate) fn description() -> Value {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut api = Description { schemas: settings.into_generator(), paths: Map::new() };
    api.query::<ScoreRequest>();
    api.query::<CountRequest>();
    api.query::<NextRequest>();
    api.query::<SampleRequest>();
    api.query::<MatchRequest>();
    api.query::<RelatedRequest>();
    api.query::<SimilarRequest>();
    api.get::<Reply<Version>>("/v1/versions", "The versions that the store has", &[TOKEN]);
    api.get::<Reply<Segment>>("/v1/segments", "The segments of the version being served", &[TOKEN]);
    api.get::<Health>("/healthz", "The process is alive", &[]);
    api.get::<Health>("/readyz", "The service takes requests", &[(Kind::Stopping, "It is stopping")]);
    let text = json!({
        "description": "OpenMetrics text",
        "content": {"application/openmetrics-text": {"schema": {"type": "string"}}},
    });
    let metrics = api.operation("/metrics", "Metrics for Prometheus", text, &[TOKEN]);
    api.paths.insert("/metrics".to_owned(), json!({"get": metrics}));
    let schemas = api.schemas.take_definitions(true);
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "gramstore",
            "version": "1",
            "description": "Queries on the version of a store that is being served.",
        },
        "paths": api.paths,
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}
