//! Keeps credentials out of messages, which reach logs and the manifest.

/// A server that refuses a request may quote it, with the key's id and the session token.
const SECRET_NAMES: [&str; 3] = ["KEY", "TOKEN", "SECRET"];
/// A shorter value is no secret, and hiding it would blot out ordinary words.
const SHORTEST: usize = 4;

/// The message without the values of the credential variables, and without the user and password of any URL.
pub fn without_secrets(message: &str) -> String {
    let variables =
        std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let is_secret = |name: &str| name.starts_with("AWS_") && SECRET_NAMES.iter().any(|part| name.contains(part));
    hide(message, variables.filter(|(name, _)| is_secret(name)).map(|(_, value)| value).collect())
}

fn hide(message: &str, mut secrets: Vec<String>) -> String {
    // S3 also spells the request that it refuses in hexadecimal.
    let quoted_request = message.find("<StringToSign").or(message.find("<CanonicalRequest"));
    let mut message = message[..quoted_request.unwrap_or(message.len())].to_owned();
    // The longest first, as one may hold another.
    secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    for secret in secrets.iter().map(|secret| secret.trim()).filter(|secret| secret.len() >= SHORTEST) {
        message = message.replace(secret, "***");
    }
    hide_logins(&message)
}

/// Hides what stands between `://` and the last `@` before the path.
fn hide_logins(message: &str) -> String {
    let mut pieces = message.split("://");
    let mut hidden = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let authority_end = piece.find(|letter: char| letter == '/' || letter.is_whitespace()).unwrap_or(piece.len());
        match piece[..authority_end].rfind('@') {
            Some(at) => hidden.extend(["://***", &piece[at..]]),
            None => hidden.extend(["://", piece]),
        }
    }
    hidden
}

#[cfg(test)]
mod tests {
    #[test]
    fn values_passwords_and_quoted_requests_are_hidden() {
        let message = "key abcd and abcdef at http://user:p@ss@host/a@b, s3://bucket <StringToSign>61 62";
        let secrets = ["abcd", "abcdef\n", "a"].map(str::to_owned).into();
        assert_eq!(super::hide(message, secrets), "key *** and *** at http://***@host/a@b, s3://bucket ");
    }
}
