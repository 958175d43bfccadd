//! Asks PostgreSQL, MySQL or MariaDB.

mod query;

use std::future::ready;

use futures_util::{StreamExt, TryStreamExt};
use siftline_records::Address;
use sqlx::mysql::{MySqlConnectOptions, MySqlPoolOptions};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgRow};
use sqlx::{MySqlPool, PgPool, Row};
use tokio::sync::OnceCell;

use self::query::{Dialect, Query};
use crate::{Recipients, Visit};

const CONNECTIONS: u32 = 8;
/// More rows than this make an alias of several mailboxes, whatever the rest are.
const MAX_TARGETS: usize = 20;

enum Pool {
    Postgres(PgPool),
    MySql(MySqlPool),
}

pub(crate) struct Sql {
    url: String,
    /// None if recipients are not looked up here.
    query: Option<Query>,
    aliases: Option<Query>,
    pool: OnceCell<Pool>,
}

fn dialect(url: &str) -> Option<Dialect> {
    match url.split_once("://")?.0 {
        "postgres" | "postgresql" => Some(Dialect::Postgres),
        "mysql" | "mariadb" => Some(Dialect::MySql),
        _ => None,
    }
}

pub(crate) fn is_url(url: &str) -> bool {
    match dialect(url) {
        Some(Dialect::Postgres) => url.parse::<PgConnectOptions>().is_ok(),
        Some(Dialect::MySql) => url.parse::<MySqlConnectOptions>().is_ok(),
        None => false,
    }
}

pub(crate) fn has_placeholder(query: &str) -> bool {
    !Query::parse(query, Dialect::MySql).templates.is_empty()
}

/// A column of any type of text.
fn text(cell: Result<Option<&[u8]>, sqlx::Error>) -> Result<String, sqlx::Error> {
    cell.map(|bytes| String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned())
}

impl Sql {
    pub(crate) fn new(config: &Recipients) -> Self {
        let query =
            |text: &str| dialect(&config.sql_url).filter(|_| !text.is_empty()).map(|own| Query::parse(text, own));
        let [query, aliases] = [&*config.sql_query, &config.sql_aliases].map(query);
        Self { url: config.sql_url.clone(), query, aliases, pool: OnceCell::new() }
    }

    pub(crate) fn is_postfix_map(&self) -> bool {
        self.query.as_ref().is_some_and(|query| query.is_postfix_map)
    }

    async fn pool(&self) -> Result<&Pool, sqlx::Error> {
        let connect = || async {
            Ok(match dialect(&self.url) {
                Some(Dialect::Postgres) => {
                    Pool::Postgres(PgPoolOptions::new().max_connections(CONNECTIONS).connect_lazy(&self.url)?)
                }
                _ => Pool::MySql(MySqlPoolOptions::new().max_connections(CONNECTIONS).connect_lazy(&self.url)?),
            })
        };
        self.pool.get_or_try_init(connect).await
    }

    /// The first column of the first rows. It is not decoded, so it may be of any type, or be missing.
    async fn column(&self, query: &Query, address: &Address, most: usize) -> Result<Vec<String>, sqlx::Error> {
        let values = query.values(address.as_str()).into_iter();
        match self.pool().await? {
            Pool::Postgres(pool) => {
                let rows = values.fold(sqlx::query(&query.text), |all, value| all.bind(value)).fetch(pool);
                rows.take(most).map_ok(|row| text(row.try_get_unchecked(0)).unwrap_or_default()).try_collect().await
            }
            Pool::MySql(pool) => {
                let rows = values.fold(sqlx::query(&query.text), |all, value| all.bind(value)).fetch(pool);
                rows.take(most).map_ok(|row| text(row.try_get_unchecked(0)).unwrap_or_default()).try_collect().await
            }
        }
    }

    pub(crate) async fn targets(&self, alias: &Address) -> Result<Vec<String>, sqlx::Error> {
        let Some(query) = &self.aliases else { return Ok(Vec::new()) };
        self.column(query, alias, MAX_TARGETS).await
    }

    /// Whether the query gives a row for any of them.
    pub(crate) async fn has(&self, spellings: &[&Address]) -> Result<bool, sqlx::Error> {
        let Some(query) = &self.query else { return Ok(false) };
        // Taking a query that never sees the address at its word would refuse everybody.
        if query.templates.is_empty() {
            return Err(sqlx::Error::Configuration("recipients.sql_query has no place for the address".into()));
        }
        for address in spellings {
            if !self.column(query, address, 1).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The first three columns of each row. A statement that is not prepared gives every type as text.
    pub(crate) async fn rows(&self, statement: &str, visit: Visit<'_>) -> Result<(), sqlx::Error> {
        let give = |[whose, name, value]: [Result<String, sqlx::Error>; 3]| {
            visit([&whose?, &name?, &value?]);
            Ok(())
        };
        match self.pool().await? {
            Pool::Postgres(pool) => {
                // As bytes, PostgreSQL's text would be taken for hexadecimal.
                let cell = |row: &PgRow, column| {
                    row.try_get_unchecked::<Option<String>, _>(column).map(Option::unwrap_or_default)
                };
                let rows = sqlx::raw_sql(statement).fetch(pool);
                rows.try_for_each(|row| ready(give([0, 1, 2].map(|column| cell(&row, column))))).await
            }
            Pool::MySql(pool) => {
                let rows = sqlx::raw_sql(statement).fetch(pool);
                rows.try_for_each(|row| ready(give([0, 1, 2].map(|column| text(row.try_get_unchecked(column)))))).await
            }
        }
    }
}
