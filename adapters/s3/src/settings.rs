//! Settles the endpoint, the region and the credentials from the options, the variables and the profile.
//!
//! `AmazonS3Builder::from_env` is not used: it lets a variable override an explicit endpoint, and
//! falls back to the metadata service. Everything is checked here, because `object_store` panics
//! on text that does not fit in a URL or a header.

use melda_adapter::{Error, ErrorKind, Result};
use object_store::aws::AmazonS3ConfigKey as Setting;
use reqwest::Url;

use crate::profile::{Environment, Section};
use crate::{AccessKey, Credentials, S3Options};

#[derive(Debug, PartialEq)]
pub(crate) struct Settings {
    /// `None` is AWS.
    pub(crate) endpoint: Option<Url>,
    pub(crate) region: String,
    pub(crate) identity: Identity,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Identity {
    Key(AccessKey),
    /// Temporary keys that `object_store` fetches and renews, given these settings.
    Role(Vec<(Setting, String)>),
}

impl Settings {
    pub(crate) fn resolve(options: &S3Options, environment: &Environment) -> Result<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
        let bucket = &options.bucket;
        if !(bucket.starts_with(char::is_alphanumeric) && bucket.len() <= 255 && bucket.bytes().all(plain)) {
            return Err(invalid(format!("{bucket:?} is not a bucket's name; use letters, digits, '-' and '.'")));
        }
        let sources = Sources { options, environment };
        let endpoint = sources.choose(
            &options.endpoint,
            &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"],
            &["s3.endpoint_url", "endpoint_url"],
        )?;
        let region = sources.choose(&options.region, &["AWS_REGION", "AWS_DEFAULT_REGION"], &["region"])?;
        let region = region.unwrap_or_else(|| "us-east-1".to_owned());
        if region.is_empty() || region.len() > 63 || !region.bytes().all(plain) {
            return Err(invalid(format!("{region:?} is not a region; write one such as eu-central-1")));
        }
        let endpoint = endpoint.map(|text| address(&text, "the endpoint")).transpose()?;
        Ok(Self { endpoint, identity: sources.identity(&region)?, region })
    }
}

struct Sources<'a> {
    options: &'a S3Options,
    environment: &'a Environment,
}

impl Sources<'_> {
    fn choose(&self, given: &Option<String>, variables: &[&str], settings: &[&str]) -> Result<Option<String>> {
        let variable = variables.iter().find_map(|name| self.environment.get(name));
        let profile_first = matches!(self.options.credentials, Credentials::Profile(_));
        if given.is_some() || (variable.is_some() && !profile_first) {
            return Ok(given.clone().or(variable));
        }
        let profile = self.environment.profile(&self.profile_name())?.unwrap_or_default();
        Ok(settings.iter().find_map(|name| profile.get(*name).cloned()).or(variable))
    }

    fn profile_name(&self) -> String {
        match &self.options.credentials {
            Credentials::Profile(name) => name.clone(),
            _ => self.environment.get("AWS_PROFILE").unwrap_or_else(|| "default".to_owned()),
        }
    }

    fn identity(&self, region: &str) -> Result<Identity> {
        let key = match &self.options.credentials {
            Credentials::Key(key) => key.clone(),
            Credentials::Profile(_) => self.profile_key()?,
            Credentials::Environment => self.variables_key()?.map_or_else(|| self.profile_key(), Ok)?,
            Credentials::Instance => return self.instance().map(Identity::Role),
            Credentials::Container => return self.container().map(Identity::Role),
            Credentials::WebIdentity => return self.web_identity(region).map(Identity::Role),
        };
        let fits = |text: &String| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        if !fits(&key.id) || key.secret.is_empty() || !key.token.iter().all(fits) {
            return Err(denied("the access key is empty, or has a space or a character outside ASCII; copy it again"));
        }
        Ok(Identity::Key(key))
    }

    fn variables_key(&self) -> Result<Option<AccessKey>> {
        let get = |name| self.environment.get(name);
        match (get("AWS_ACCESS_KEY_ID"), get("AWS_SECRET_ACCESS_KEY")) {
            (Some(id), Some(secret)) => Ok(Some(AccessKey { id, secret, token: get("AWS_SESSION_TOKEN") })),
            (None, None) => Ok(None),
            _ => Err(denied("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")),
        }
    }

    fn profile_key(&self) -> Result<AccessKey> {
        let name = self.profile_name();
        let profile = self.environment.profile(&name)?;
        if profile.is_none() && name != "default" {
            return Err(denied(format!("there is no profile {name:?} in ~/.aws/credentials or ~/.aws/config")));
        }
        let mut profile: Section = profile.unwrap_or_default();
        // Keys beside a role belong to another identity than the one that the profile means.
        let indirect = ["role_arn", "sso_session", "sso_start_url", "credential_process", "login_session"];
        let indirect = indirect.into_iter().find(|setting| profile.contains_key(*setting));
        match (profile.remove("aws_access_key_id"), profile.remove("aws_secret_access_key"), indirect) {
            (Some(id), Some(secret), _) if indirect != Some("role_arn") => {
                Ok(AccessKey { id, secret, token: profile.remove("aws_session_token") })
            }
            (_, _, Some(setting)) => Err(denied(format!(
                "the profile {name:?} uses {setting}, which Melda does not follow; \
                 set the variables that `aws configure export-credentials --format env` prints"
            ))),
            _ => Err(denied(format!(
                "no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, add a key to the profile {name:?} \
                 in ~/.aws, or on AWS add credentials=instance, container or web-identity to the URL"
            ))),
        }
    }

    fn instance(&self) -> Result<Vec<(Setting, String)>> {
        let endpoint = self.address("AWS_EC2_METADATA_SERVICE_ENDPOINT")?;
        Ok(endpoint.map(|url| (Setting::MetadataEndpoint, url)).into_iter().collect())
    }

    /// With a setting missing, `object_store` would go on to the instance's role.
    fn container(&self) -> Result<Vec<(Setting, String)>> {
        if let Some(path) = self.environment.get("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") {
            if !path.starts_with('/') || path.parse::<http::Uri>().is_err() {
                return Err(invalid("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI is not a path that starts with /"));
            }
            return Ok(vec![(Setting::ContainerCredentialsRelativeUri, path)]);
        }
        let url = self.address("AWS_CONTAINER_CREDENTIALS_FULL_URI")?;
        let (url, token) =
            url.zip(self.environment.get("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")).ok_or_else(|| {
                denied(
                    "container credentials need AWS_CONTAINER_CREDENTIALS_RELATIVE_URI, or \
                 AWS_CONTAINER_CREDENTIALS_FULL_URI and AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
                )
            })?;
        Ok(vec![(Setting::ContainerCredentialsFullUri, url), (Setting::ContainerAuthorizationTokenFile, token)])
    }

    fn web_identity(&self, region: &str) -> Result<Vec<(Setting, String)>> {
        let get = |name| self.environment.get(name);
        let (token, role) = get("AWS_WEB_IDENTITY_TOKEN_FILE")
            .zip(get("AWS_ROLE_ARN"))
            .ok_or_else(|| denied("a web identity needs AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN"))?;
        let mut settings = vec![(Setting::WebIdentityTokenFile, token), (Setting::RoleArn, role)];
        settings.extend(get("AWS_ROLE_SESSION_NAME").map(|name| (Setting::RoleSessionName, name)));
        let endpoint = self.address("AWS_ENDPOINT_URL_STS")?.unwrap_or_else(|| aws_endpoint("sts", region));
        settings.push((Setting::StsEndpoint, endpoint));
        Ok(settings)
    }

    fn address(&self, variable: &str) -> Result<Option<String>> {
        let url = self.environment.get(variable).map(|text| address(&text, variable)).transpose()?;
        Ok(url.map(|url| url.as_str().trim_end_matches('/').to_owned()))
    }
}

/// `object_store` does not know that China has a domain of its own.
pub(crate) fn aws_endpoint(service: &str, region: &str) -> String {
    let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
    format!("https://{service}.{region}.{domain}")
}

/// The error does not quote the text, which may hold a password.
pub(crate) fn address(text: &str, what: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| {
        let is_bare = url.username().is_empty() && url.password().is_none();
        let is_base = url.query().is_none() && url.fragment().is_none() && url.as_str().len() <= 2048;
        matches!(url.scheme(), "http" | "https") && is_bare && is_base && url.as_str().parse::<http::Uri>().is_ok()
    });
    url.ok_or_else(|| invalid(format!("{what} must be https://HOST or http://HOST:PORT, with no password or query")))
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

fn denied(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Denied, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "[default]\nregion = home-1\n\n# mine\n[profile work]\r\nregion=work-1 # near\r\n\
        services = local\n[services local]\ndynamodb =\n  endpoint_url = http://dynamo.invalid\n\
        s3 =\n  endpoint_url = http://work.invalid\n[profile sso]\nsso_session = corp\n";
    const KEYS: &str = "\u{feff}[default]\naws_access_key_id = home\naws_secret_access_key = a=b#c\n\
        [work]\n  AWS_ACCESS_KEY_ID=work\n  aws_secret_access_key=w\n  aws_session_token=t\n";
    const VARIABLES: [(&str, &str); 4] = [
        ("AWS_ACCESS_KEY_ID", "variable"),
        ("AWS_SECRET_ACCESS_KEY", "v"),
        ("AWS_REGION", "variable-1"),
        ("AWS_ENDPOINT_URL_S3", "http://variable.invalid"),
    ];

    /// Resolving sends nothing anywhere.
    fn resolve(files: bool, variables: &[(&str, &str)], change: impl FnOnce(&mut S3Options)) -> Result<Settings> {
        let home = tempfile::tempdir()?;
        if files {
            std::fs::create_dir(home.path().join(".aws"))?;
            std::fs::write(home.path().join(".aws/config"), CONFIG)?;
            std::fs::write(home.path().join(".aws/credentials"), KEYS)?;
        }
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let mut options = S3Options::new("team", "");
        change(&mut options);
        Settings::resolve(&options, &Environment { variables, home: Some(home.path().into()) })
    }

    fn settings(endpoint: &str, region: &str, key: AccessKey) -> Settings {
        Settings { endpoint: Url::parse(endpoint).ok(), region: region.into(), identity: Identity::Key(key) }
    }

    #[test]
    fn options_beat_variables_and_variables_beat_the_default_profile() {
        assert_eq!(resolve(true, &[], |_| ()).unwrap(), settings("", "home-1", AccessKey::new("home", "a=b#c")));
        let variables = settings("http://variable.invalid", "variable-1", AccessKey::new("variable", "v"));
        assert_eq!(resolve(true, &VARIABLES, |_| ()).unwrap(), variables);
        let given = resolve(true, &VARIABLES, |options| {
            options.endpoint = Some("http://given.invalid".into());
            options.region = Some("given-1".into());
            options.credentials = Credentials::Key(AccessKey::new("given", "g"));
        });
        assert_eq!(given.unwrap(), settings("http://given.invalid", "given-1", AccessKey::new("given", "g")));
    }

    #[test]
    fn a_profile_is_chosen_by_variable_or_by_an_option_that_beats_the_variables() {
        let work = settings("http://work.invalid", "work-1", AccessKey::new("work", "w").with_session_token("t"));
        assert_eq!(resolve(true, &[("AWS_PROFILE", "work"), ("AWS_ACCESS_KEY_ID", "")], |_| ()).unwrap(), work);
        let named = resolve(true, &VARIABLES, |options| options.credentials = Credentials::Profile("work".into()));
        assert_eq!(named.unwrap(), work);
    }

    #[test]
    fn missing_credentials_say_how_to_give_them() {
        for (files, variable, advice) in [
            (false, ("AWS_REGION", "a"), "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"),
            (false, ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/role"), "credentials=instance, container"),
            (true, ("AWS_ACCESS_KEY_ID", "half"), "set both"),
            (true, ("AWS_PROFILE", "wrok"), "no profile \"wrok\""),
            (true, ("AWS_PROFILE", "sso"), "export-credentials"),
        ] {
            let error = resolve(files, &[variable], |_| ()).unwrap_err();
            assert!(error.kind() == ErrorKind::Denied && error.message().contains(advice), "{error}");
        }
    }

    #[test]
    fn a_role_is_used_when_asked_for_and_never_falls_back_to_another() {
        let container = |variables| resolve(true, variables, |options| options.credentials = Credentials::Container);
        let role = Identity::Role(vec![(Setting::ContainerCredentialsRelativeUri, "/role".into())]);
        assert_eq!(container(&[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/role")]).unwrap().identity, role);
        assert_eq!(container(&VARIABLES).unwrap_err().kind(), ErrorKind::Denied);
        assert!(resolve(true, &VARIABLES, |options| options.credentials = Credentials::WebIdentity).is_err());
    }

    #[test]
    fn a_web_identity_in_china_is_exchanged_there() {
        let variables = [("AWS_WEB_IDENTITY_TOKEN_FILE", "t"), ("AWS_ROLE_ARN", "r"), ("AWS_REGION", "cn-north-1")];
        let settings = resolve(false, &variables, |options| options.credentials = Credentials::WebIdentity).unwrap();
        let endpoint = (Setting::StsEndpoint, "https://sts.cn-north-1.amazonaws.com.cn".to_owned());
        assert!(matches!(settings.identity, Identity::Role(role) if role.contains(&endpoint)));
    }

    #[test]
    fn text_that_fits_no_request_is_refused_without_quoting_a_secret() {
        let changes: [fn(&mut S3Options); 7] = [
            |options| options.bucket = "my bucket".into(),
            |options| options.bucket = "..".into(),
            |options| options.region = Some("eu\n1".into()),
            |options| options.endpoint = Some("localhost:9000".into()),
            |options| options.endpoint = Some("https://me:hunter2@host.invalid".into()),
            |options| options.credentials = Credentials::Key(AccessKey::new("hunter2\n", "s")),
            |options| options.credentials = Credentials::Key(AccessKey::new("a", "s").with_session_token("hunter2 é")),
        ];
        for change in changes {
            assert!(!format!("{:?}", resolve(true, &[], change).unwrap_err()).contains("hunter2"));
        }
    }
}
