//! What a URL says: one server, the sentinels that name one, or the nodes of a cluster.

use std::cmp::Reverse;

use redis::{ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo};

const SENTINEL_PORT: u16 = 26379;

#[derive(Clone)]
pub(super) enum Address {
    Server(ConnectionInfo),
    Sentinel(Sentinels),
    Cluster(Vec<ConnectionInfo>),
}

#[derive(Clone)]
pub(super) struct Sentinels {
    pub(super) nodes: Vec<ConnectionInfo>,
    /// Their own. If it has no password and they want one, they get the primary's.
    pub(super) login: RedisConnectionInfo,
    pub(super) name: String,
    pub(super) primary: RedisConnectionInfo,
}

impl Address {
    pub(super) fn parse(url: &str) -> Option<Self> {
        let Some((scheme, kind, rest)) = url.split_once("://").and_then(|(scheme, rest)| {
            let (scheme @ ("redis" | "rediss"), kind @ ("sentinel" | "cluster")) =
                scheme.split_once('+')?
            else {
                return None;
            };
            Some((scheme, kind, rest))
        }) else {
            return url.into_connection_info().ok().map(Self::Server);
        };
        let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let each = |login: &str, tail: &str, usual_port: u16| {
            let node = |host: &str| {
                let mut url = redis::parse_redis_url(&format!("{scheme}://{login}{host}{tail}"))?;
                url.set_port(url.port().or(Some(usual_port))).ok()?;
                url.into_connection_info().ok()
            };
            hosts.split(',').map(node).collect::<Option<Vec<_>>>()
        };
        if kind == "cluster" {
            return each(login, tail, 6379).map(Self::Cluster);
        }

        // A query's `+` would be a space, unlike that in the primary's password.
        let (path, query) = tail.split_at(tail.find('?').unwrap_or(tail.len()));
        let tail =
            redis::parse_redis_url(&format!("redis://host{path}{}", query.replace('+', "%2B")))?;
        let mut path = tail.path_segments()?;
        let name = path.next().filter(|name| !name.is_empty())?.to_owned();
        let database = format!("/{}", path.collect::<Vec<_>>().join("/"));
        let primary = each(login, &database, SENTINEL_PORT)?.first()?.redis_settings().clone();
        let mut own = RedisConnectionInfo::default();
        for (key, value) in tail.query_pairs() {
            own = match &*key {
                "sentinel_username" => own.set_username(value),
                "sentinel_password" => own.set_password(value),
                _ => return None,
            };
        }
        Some(Self::Sentinel(Sentinels {
            nodes: each("", "", SENTINEL_PORT)?,
            login: own,
            name,
            primary,
        }))
    }

    /// `text`, with where it happened. A server may quote a command that it does not know, password and all.
    pub(super) fn describe(&self, text: &str) -> String {
        let (nodes, logins) = match self {
            Self::Server(node) => (std::slice::from_ref(node), Vec::new()),
            Self::Cluster(nodes) => (&nodes[..], Vec::new()),
            Self::Sentinel(all) => (&all.nodes[..], vec![&all.login, &all.primary]),
        };
        let hosts: Vec<_> = nodes.iter().map(|node| node.addr().to_string()).collect();
        let logins = nodes.iter().map(ConnectionInfo::redis_settings).chain(logins);
        let mut passwords: Vec<_> = logins.filter_map(RedisConnectionInfo::password).collect();
        // One may hold another.
        passwords.sort_by_key(|password| Reverse(password.len()));
        let hide = |text: String, password: &&str| text.replace(password, "***");
        let text =
            passwords.iter().filter(|password| !password.is_empty()).fold(text.to_owned(), hide);
        format!("{text} (at {})", hosts.join(", "))
    }
}
