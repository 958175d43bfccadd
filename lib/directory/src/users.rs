//! What the console asks: whether a password is right, and what users prefer.

use std::time::Duration;

use ldap3::adapters::{Adapter, EntriesOnly, PagedResults};
use ldap3::{Scope, SearchEntry};
use siftline_records::Address;
use sqlx::Row;

use crate::{Directory, Recipients, ask};

const READING_PATIENCE: Duration = Duration::from_secs(120);
const INVALID_CREDENTIALS: u32 = 49;
/// Servers commonly give at most 500 entries for one request.
const PAGE: i32 = 500;

impl Directory {
    /// Finds the one entry that has this address, and binds as it.
    pub async fn knows_password(&self, user: &Address, password: &str) -> Result<bool, String> {
        // A bind with no password is anonymous, and succeeds.
        if password.is_empty() || password.contains('\0') {
            return Ok(false);
        }
        ask("LDAP", self.config.timeout, async {
            let mut ldap = self.connect().await?;
            let (entries, _) =
                ldap.search(&self.config.ldap_base, Scope::Subtree, &self.filter(user), ["1.1"]).await?.success()?;
            let Ok([entry]) = <[_; 1]>::try_from(entries) else { return Ok(false) };
            let outcome = ldap.simple_bind(&SearchEntry::construct(entry).dn, password).await?;
            if outcome.rc == INVALID_CREDENTIALS { Ok(false) } else { outcome.success().map(|_| true) }
        })
        .await
    }

    /// How long to rest between readings of the preferences.
    pub fn interval(&self) -> Duration {
        let is_read = !(self.config.sql_preferences.is_empty() && self.config.ldap_preferences.is_empty());
        if is_read { self.config.preferences_interval } else { Duration::from_secs(24 * 3600) }
    }

    /// Each one's user or domain, name and value.
    pub async fn preferences(&self) -> Result<Vec<[String; 3]>, String> {
        let mut all = Vec::new();
        if !self.config.sql_preferences.is_empty() {
            all.extend(ask("SQL", READING_PATIENCE, self.sql_preferences()).await?);
        }
        if !self.config.ldap_preferences.is_empty() {
            all.extend(ask("LDAP", READING_PATIENCE, self.ldap_preferences()).await?);
        }
        Ok(all)
    }

    async fn sql_preferences(&self) -> Result<Vec<[String; 3]>, sqlx::Error> {
        let rows = sqlx::query(&self.config.sql_preferences).fetch_all(self.pool().await?).await?;
        let text = |row: &sqlx::any::AnyRow, column: usize| {
            row.try_get::<Option<String>, _>(column).map(Option::unwrap_or_default)
        };
        rows.iter().map(|row| Ok([text(row, 0)?, text(row, 1)?, text(row, 2)?])).collect()
    }

    async fn ldap_preferences(&self) -> ldap3::result::Result<Vec<[String; 3]>> {
        let Recipients { ldap_base, ldap_preferences, ldap_address, .. } = &self.config;
        let adapters: Vec<Box<dyn Adapter<_, _>>> =
            vec![Box::new(EntriesOnly::new()), Box::new(PagedResults::new(PAGE))];
        let mut ldap = self.connect().await?;
        let filter = format!("({ldap_preferences}=*)");
        let mut all = Vec::new();
        let mut search = ldap
            .streaming_search_with(adapters, ldap_base, Scope::Subtree, &filter, vec![ldap_address, ldap_preferences])
            .await?;
        while let Some(entry) = search.next().await? {
            let attributes = SearchEntry::construct(entry).attrs;
            let values = |wanted| {
                attributes
                    .iter()
                    .filter(move |(name, _)| name.eq_ignore_ascii_case(wanted))
                    .flat_map(|(_, values)| values)
            };
            for (whose, text) in
                values(ldap_address).flat_map(|whose| values(ldap_preferences).map(move |text| (whose, text)))
            {
                let (name, value) = text.trim().split_once([' ', '=']).unwrap_or((text, ""));
                all.push([whose, name, value.trim_start_matches([' ', '='])].map(str::to_owned));
            }
        }
        search.finish().await.success().map(|_| all)
    }
}
