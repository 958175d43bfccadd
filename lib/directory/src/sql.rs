//! Asks PostgreSQL, MySQL or MariaDB.

mod query;

use siftline_records::Address;
use sqlx::mysql::{MySqlConnectOptions, MySqlPoolOptions};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{MySqlPool, PgPool, Row};
use tokio::sync::OnceCell;

use self::query::{Dialect, Query};
use crate::Recipients;

const CONNECTIONS: u32 = 8;

enum Pool {
    Postgres(PgPool),
    MySql(MySqlPool),
}

pub(crate) struct Sql {
    url: String,
    /// None if recipients are not looked up here.
    query: Option<Query>,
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

impl Sql {
    pub(crate) fn new(config: &Recipients) -> Self {
        let query =
            dialect(&config.sql_url).filter(|_| config.asks_sql()).map(|own| Query::parse(&config.sql_query, own));
        Self { url: config.sql_url.clone(), query, pool: OnceCell::new() }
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

    /// Whether the query gives a row for any of them. The row is not decoded, so its columns may be of any type.
    pub(crate) async fn has(&self, spellings: &[&Address]) -> Result<bool, sqlx::Error> {
        let Some(query) = &self.query else { return Ok(false) };
        // Taking a query that never sees the address at its word would refuse everybody.
        if query.templates.is_empty() {
            return Err(sqlx::Error::Configuration("recipients.sql_query has no place for the address".into()));
        }
        for values in spellings.iter().map(|address| query.values(address.as_str())) {
            let values = values.into_iter();
            let is_found = match self.pool().await? {
                Pool::Postgres(pool) => values
                    .fold(sqlx::query(&query.text), |all, value| all.bind(value))
                    .fetch_optional(pool)
                    .await?
                    .is_some(),
                Pool::MySql(pool) => values
                    .fold(sqlx::query(&query.text), |all, value| all.bind(value))
                    .fetch_optional(pool)
                    .await?
                    .is_some(),
            };
            if is_found {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The first three columns of each row. A statement that is not prepared gives every type as text.
    pub(crate) async fn rows(&self, statement: &str) -> Result<Vec<[String; 3]>, sqlx::Error> {
        type Cell<'a> = Result<Option<&'a [u8]>, sqlx::Error>;
        let text = |cell: Cell| cell.map(|bytes| String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned());
        let row = |[whose, name, value]: [Cell; 3]| Ok([text(whose)?, text(name)?, text(value)?]);
        match self.pool().await? {
            Pool::Postgres(pool) => {
                let rows = sqlx::raw_sql(statement).fetch_all(pool).await?;
                let cells =
                    rows.iter().map(|own| [0, 1, 2].map(|column| own.try_get_unchecked::<Option<&str>, _>(column)));
                cells.map(|cells| row(cells.map(|cell| cell.map(|text| text.map(str::as_bytes))))).collect()
            }
            Pool::MySql(pool) => {
                let rows = sqlx::raw_sql(statement).fetch_all(pool).await?;
                rows.iter().map(|own| row([0, 1, 2].map(|column| own.try_get_unchecked(column)))).collect()
            }
        }
    }
}
