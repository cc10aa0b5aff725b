//! The abbreviations of zones that PostgreSQL knows by default. Some are also the names of zones
//! with other rules: `CET` has no summer time here.

use crate::{Error, Result};

/// Those whose offsets have changed over the years.
const CHANGING: &str = "amst anast anat arst art azst azt ckt clt davt easst east fkst fkt gest \
    get gyt iot irkst irkt kgt kost krast krat lhdt lint lkt magst magt mawt \
    msk novst novt nut omsst omst petst pett pyt sgt tkt tmt ulat vet vlast \
    vlat volt yakst yakt yekt";

/// The seconds east of UTC that a word in lower case stands for, if it is an abbreviation.
pub fn offset(word: &str) -> Result<Option<i64>> {
    let minutes = match word {
        "hst" | "taht" => -600,
        "mart" => -570,
        "akst" | "gamt" => -540,
        "akdt" | "pst" => -480,
        "mst" | "pdt" => -420,
        "cst" | "galt" | "mdt" => -360,
        "act" | "cdt" | "cot" | "est" | "pet" => -300,
        "amt" | "ast" | "bot" | "edt" => -240,
        "nft" | "nst" => -210,
        "adt" | "bra" | "brt" | "clst" | "gft" | "pmst" | "pyst" | "uyt" | "wgt" => -180,
        "ndt" => -150,
        "brst" | "fnt" | "pmdt" | "uyst" | "wgst" => -120,
        "azot" | "egt" | "fnst" => -60,
        "azost" | "egst" | "gmt" | "uct" | "ut" | "utc" | "wet" | "z" | "zulu" => 0,
        "bst" | "cet" | "met" | "mez" | "wat" | "wetdst" => 60,
        "bdst" | "cest" | "cetdst" | "eet" | "ist" | "mest" | "mesz" | "metdst" | "sast" => 120,
        "eat" | "eest" | "eetdst" | "fet" | "idt" => 180,
        "irt" => 210,
        "msd" | "mut" | "ret" | "sct" => 240,
        "aft" => 270,
        "must" | "mvt" | "pkt" | "tft" | "tjt" | "uzt" => 300,
        "npt" => 345,
        "almt" | "bdt" | "btt" | "kgst" | "pkst" | "uzst" | "xjt" | "yekst" => 360,
        "mmt" => 390,
        "almst" | "cxt" | "ict" | "wast" => 420,
        "awst" | "bnt" | "bort" | "cct" | "hkt" | "myt" | "pht" | "wadt" => 480,
        "acwst" => 525,
        "awsst" | "jayt" | "jst" | "kst" | "pwt" | "ulast" | "wdt" => 540,
        "acst" | "cast" => 570,
        "aest" | "chut" | "ddut" | "kdt" | "ligt" | "mpt" | "pgt" | "trut" | "yapt" => 600,
        "acdt" | "acsst" | "cadt" | "lhst" | "sadt" => 630,
        "aedt" | "aesst" | "pont" | "vut" => 660,
        "fjt" | "gilt" | "mht" | "nzst" | "nzt" | "tvt" | "wakt" | "wft" => 720,
        "chast" => 765,
        "fjst" | "nzdt" | "tot" => 780,
        "chadt" => 825,
        _ if CHANGING.split(' ').any(|known| known == word) => {
            return Err(Error::unsupported(format_args!("the time zone abbreviation \"{word}\"")));
        }
        _ => return Ok(None),
    };
    Ok(Some(minutes * 60))
}
