//! What a PDF shows or does apart from its pages' content: the fields of a form, notes, and actions.

use super::objects::Objects;
use super::value::{Value, unicode};
use crate::attachments::budget::Budget;
use crate::attachments::document::Document;
use crate::attachments::office;
use crate::payloads::Payloads;

/// The actions that open or fetch what their `F` names.
const OPENING_ACTIONS: [&str; 5] = ["Launch", "GoToR", "GoToE", "SubmitForm", "ImportData"];

/// A string, or a stream that stands for one. Many dictionaries can refer to one, so each use is paid for.
fn text(value: &Value, objects: &Objects, budget: &mut Budget) -> Option<String> {
    let bytes = match objects.object(value) {
        Some(object) if object.has_stream() => objects.text(object, budget),
        _ => budget.take_text(objects.resolve(value).text()?).to_vec(),
    };
    Some(unicode(&bytes)).filter(|text| !text.is_empty())
}

pub(super) fn read(dictionary: &Value, objects: &Objects, document: &mut Document, budget: &mut Budget) {
    let mut links = vec![dictionary.get("URI")];
    let mut shown = Vec::new();
    if OPENING_ACTIONS.iter().any(|action| dictionary.get("S").is(action)) {
        let file = objects.get(dictionary, "F");
        let for_windows = objects.get(dictionary, "Win");
        links.extend([file, file.get("F"), file.get("UF"), for_windows.get("F")]);
        shown.push(for_windows.get("P"));
    }
    if ["FT", "T", "Rect"].iter().any(|key| dictionary.has(key)) {
        shown.extend([dictionary.get("V"), objects.get(dictionary, "MK").get("CA")]);
        shown.extend(dictionary.has("Rect").then(|| dictionary.get("Contents")));
    }
    // Links are not paid for as text, or padding could use up the share that a later one needs.
    document.links.extend(links.into_iter().filter_map(|link| objects.resolve(link).unicode()).map(String::into_bytes));
    for line in shown.into_iter().filter_map(|value| text(value, objects, budget)) {
        document.text.extend([&line, "\n"]);
    }
    if let Some(script) = text(dictionary.get("JS"), objects, budget) {
        let mut payloads = Payloads::default();
        payloads.add_script(script.as_bytes());
        document.add_payloads(payloads, budget);
    }
    // An XFA form is a list of XML streams with their names. This one has what is filled in.
    for pair in objects.get(dictionary, "XFA").array().windows(2).filter(|pair| pair[0].text() == Some(b"datasets")) {
        let xml = text(&pair[1], objects, budget).unwrap_or_default();
        office::read_xml("", xml.replace('<', " <").as_bytes(), document);
    }
}
