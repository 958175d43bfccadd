//! Scenarios against the real binary, a real Kafka broker and a real clamd. Each file is named for what it shows.
#![cfg(test)]

mod harness;

mod backups_are_restored;
mod bad_input_is_named;
mod bench_measures_a_running_system;
mod campaigns_are_stopped;
mod clients_are_metered;
mod commands_share_a_served_folder;
mod content_is_checked;
mod corpus_is_filtered_well;
mod counts_are_imported;
mod counts_follow_the_envelope;
mod dead_letters_are_replayed;
mod deployment_files_are_valid;
mod dns_is_asked;
mod doors_hold_under_stress;
mod faults_change_nothing;
mod feedback_takes_every_form;
mod kafka_agrees_with_embedded;
mod kafka_can_be_secured;
mod large_message_passes;
mod lessons_count_once;
mod lists_allow_and_block;
mod mail_teaches_by_itself;
mod models_are_rebuilt_and_moved;
mod other_clients_use_the_topics;
mod outages_are_survived;
mod postfix_gets_each_action;
mod postfix_loses_and_alters_nothing;
mod prometheus_sees_the_farm;
mod recipients_are_known;
mod report_reaches_every_classifier;
mod reports_are_personal;
mod senders_are_authenticated;
mod status_shows_the_farm;
mod stock_clients_work;
mod topics_are_checked;
mod traces_follow_a_message;
mod viruses_are_counted;
mod workers_rebuild_from_topics;
mod wrong_reports_are_survived;
