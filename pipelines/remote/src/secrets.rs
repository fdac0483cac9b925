//! Redacts credentials from messages, which end up in logs and in the manifest.

/// An `AWS_` environment variable is redacted from messages if its name contains one of these words. That includes the
/// key id and the session token, which a server may quote when it rejects a request.
const SECRET_NAMES: [&str; 3] = ["KEY", "TOKEN", "SECRET"];
/// The minimum length of a credential to redact from messages. A shorter value is not a real secret, and would match
/// ordinary words.
const MIN_SECRET_BYTES: usize = 4;

/// Returns a message with the values of the credential variables, and the user and password of any URL, redacted.
pub fn without_secrets(message: &str) -> String {
    let variables =
        std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let is_secret = |name: &str| name.starts_with("AWS_") && SECRET_NAMES.iter().any(|part| name.contains(part));
    redact(message, variables.filter(|(name, _)| is_secret(name)).map(|(_, value)| value).collect())
}

fn redact(message: &str, mut secrets: Vec<String>) -> String {
    // Cut off any request that S3 quotes, because S3 repeats it in hexadecimal.
    let quoted_request = message.find("<StringToSign").or(message.find("<CanonicalRequest"));
    let mut message = message[..quoted_request.unwrap_or(message.len())].to_owned();
    // Replace the longest first, as one secret may contain another.
    secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    for secret in secrets.iter().map(|secret| secret.trim()).filter(|secret| secret.len() >= MIN_SECRET_BYTES) {
        message = message.replace(secret, "***");
    }
    redact_userinfo(&message)
}

/// Redacts the user and password of each URL: the text between `://` and the last `@` before the path.
fn redact_userinfo(message: &str) -> String {
    let mut pieces = message.split("://");
    let mut redacted = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let authority_end =
            piece.find(|character: char| character == '/' || character.is_whitespace()).unwrap_or(piece.len());
        match piece[..authority_end].rfind('@') {
            Some(at) => redacted.extend(["://***", &piece[at..]]),
            None => redacted.extend(["://", piece]),
        }
    }
    redacted
}

#[cfg(test)]
mod tests {
    #[test]
    fn values_passwords_and_quoted_requests_are_hidden() {
        let message = "key abcd and abcdef at http://user:p@ss@host/a@b, s3://bucket <StringToSign>61 62";
        let secrets = ["abcd", "abcdef\n", "a"].map(str::to_owned).into();
        assert_eq!(super::redact(message, secrets), "key *** and *** at http://***@host/a@b, s3://bucket ");
    }
}
