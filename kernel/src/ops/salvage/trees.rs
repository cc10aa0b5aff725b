//! Finding the leaves of each table, even below a node that is lost.

use std::collections::BTreeSet;

use koda_buffer::{PAGE_BYTES, Page, PageId, PageNo};

use super::salvage_image::SalvageImage;
use crate::base::Result;
use crate::base::ids::{CATALOG_ROOT, MAIN_AREA, PENDING_ROOT, TreeId};
use crate::btree::fits_under;
use crate::catalog::consumers::{self, Stage};
use crate::catalog::{Class, Entry, TreeRef};
use crate::format::page::map;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::ops::task::Phase;
use crate::txn::pending::PurgeItem;
use crate::txn::waiting_undos;

/// Keys from one up to another, or to the end.
type Keys = (Vec<u8>, Option<Vec<u8>>);

/// What is left of a table.
pub(super) struct Found {
    pub class: Class,
    pub name: String,
    pub entry: Entry,
    pub leaves: Vec<PageId>,
    pub lost: Vec<Keys>,
    /// The keys of lost nodes that may have had children.
    cut_off: Vec<Keys>,
}

struct Search<'a, 'b> {
    salvage_image: &'a mut SalvageImage,
    phase: &'a mut Phase<'b>,
    reached: BTreeSet<PageId>,
}

/// Also gives the names of the consumers, but for those that were still copying a snapshot.
pub(super) fn find(
    salvage_image: &mut SalvageImage,
    phase: &mut Phase<'_>,
) -> Result<(Vec<Found>, Vec<String>)> {
    let mut search = Search { salvage_image, phase, reached: BTreeSet::new() };
    let catalog = search.nameless(PageId { area: MAIN_AREA, number: CATALOG_ROOT })?;
    let list = search.nameless(PageId { area: MAIN_AREA, number: PENDING_ROOT })?;
    let mut rows = search.rows(&catalog)?;
    rows.iter_mut().for_each(|(_, value)| *value = Row::of(value).trimmed().data.to_vec());
    waiting_undos(&rows).for_each(|(lsn, undo)| search.salvage_image.add_undo(lsn, undo));

    let mut tables = Vec::new();
    let mut consumer_names = Vec::new();
    for (key, record) in &rows {
        let is_copying =
            || consumers::Entry::decode(record).is_ok_and(|it| it.stage == Stage::Copying);
        let name = consumers::name_in(key).filter(|name| consumers::key(name).is_ok());
        consumer_names.extend(name.filter(|_| !is_copying()).map(str::to_owned));
        if let Some(((class, name), entry)) = Class::split(key).zip(Entry::decode(record)) {
            tables.push(Found {
                class,
                name: name.to_owned(),
                entry,
                ..search.nameless(entry.tree.root)?
            });
        }
    }
    // These are walked only so that their leaves are not taken for a table's.
    let mut unwanted = std::mem::take(&mut search.salvage_image.abandoned);
    for (key, value) in search.rows(&list)? {
        if let Some(PurgeItem::FreeTree(entry)) = PurgeItem::decode(&key, Row::of(&value)) {
            unwanted.push(entry.tree.root);
        }
    }
    let mut others =
        unwanted.into_iter().map(|root| search.nameless(root)).collect::<Result<Vec<_>>>()?;
    let has_lost_names = !catalog.lost.is_empty();
    others.extend([catalog, list]);
    if has_lost_names {
        let warning = "part of the list of tables is lost: a table that has no name is called lost-AREA-PAGE, and consumers of the change stream may be missing";
        search.salvage_image.warnings.push(warning.to_owned());
        for root in search.orphans(|node| node.low().is_empty() && node.high().is_none())? {
            if !search.reached.contains(&root) {
                tables.push(search.nameless(root)?);
            }
        }
    }
    if tables.iter().any(|table| !table.cut_off.is_empty()) {
        search.adopt(&mut tables, &others)?;
    }
    Ok((tables, consumer_names))
}

impl Search<'_, '_> {
    fn nameless(&mut self, root: PageId) -> Result<Found> {
        let entry = Entry {
            number: 0,
            tree: TreeRef { id: TreeId(0), root },
            organization: Default::default(),
            compression: Default::default(),
            streams: false,
        };
        let name = format!("lost-{}-{}", root.area.0, root.number.0);
        let mut found = Found {
            class: Class::Table,
            name,
            entry,
            leaves: Vec::new(),
            lost: Vec::new(),
            cut_off: Vec::new(),
        };
        self.walk(root, None, &mut found).map(|()| found)
    }

    /// Each level is lower than the last, so this goes at most 255 deep.
    fn walk(
        &mut self,
        id: PageId,
        parent: Option<(Node<'_>, usize)>,
        found: &mut Found,
    ) -> Result<()> {
        self.phase.advance(PAGE_BYTES)?;
        let page = self
            .salvage_image
            .page(id)?
            .map(Box::new)
            .filter(|page| fits_under(parent, &page.body));
        let Some(page) = page.filter(|_| self.reached.insert(id)) else {
            let keys = parent.map_or_else(Keys::default, |(node, slot)| {
                (node.key(slot), node.high_of_child(slot))
            });
            found
                .cut_off
                .extend(parent.is_none_or(|(node, _)| node.level() > 1).then(|| keys.clone()));
            found.lost.push(keys);
            return Ok(());
        };
        let node = Node(&page.body);
        if node.level() == 0 {
            found.leaves.push(id);
            return Ok(());
        }
        (0..node.count()).try_for_each(|slot| {
            self.walk(PageId { number: node.child(slot), ..id }, Some((node, slot)), found)
        })
    }

    fn rows(&mut self, tree: &Found) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let leaves =
            tree.leaves.iter().map(|&leaf| self.salvage_image.rows(tree.entry.tree.root, leaf));
        Ok(leaves.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The `wanted` nodes that are in use and that no walk has reached, highest level first.
    fn orphans(&mut self, wanted: impl Fn(Node<'_>) -> bool) -> Result<Vec<PageId>> {
        let mut orphans = Vec::new();
        for (area, pages) in self.salvage_image.sizes.clone() {
            for region in 0..=map::locate(PageNo(pages.max(1))).map_or(0, |(region, _)| region) {
                let id = |bit| PageId { area, number: map::page_of(region, bit) };
                // Without its map, a page in use cannot be told from one that has been freed.
                let Some(Page { body: bits, .. }) =
                    self.salvage_image.page(id(0))?.filter(|page| map::is_map(&page.body))
                else {
                    continue;
                };
                for id in (1..map::REGION_PAGES).filter(|&bit| map::is_used(&bits, bit)).map(id) {
                    let Some(page) = (!self.reached.contains(&id))
                        .then(|| self.salvage_image.page(id))
                        .transpose()?
                        .flatten()
                    else {
                        continue;
                    };
                    let level = Node::level_of(&page.body).filter(|_| wanted(Node(&page.body)));
                    orphans.extend(level.map(|level| (std::cmp::Reverse(level), id)));
                    self.phase.advance(PAGE_BYTES)?;
                }
            }
        }
        orphans.sort_unstable();
        Ok(orphans.into_iter().map(|(_, id)| id).collect())
    }

    /// A leaf does not say whose it is. But if only one tree has lost its keys, it is that one's.
    fn adopt(&mut self, tables: &mut [Found], others: &[Found]) -> Result<()> {
        for id in self.orphans(|node| node.level() == 0)? {
            let Some(page) = self.salvage_image.page(id)? else { continue };
            let low = Node(&page.body).low();
            let high = Node(&page.body).high();
            let covers = |(start, end): &Keys| {
                **start <= *low
                    && end.as_deref().is_none_or(|end| high.is_some_and(|high| high <= end))
            };
            let may_own = |tree: &Found| {
                tree.entry.tree.root.area == id.area && tree.cut_off.iter().any(covers)
            };
            let mut owners = tables.iter_mut().filter(|table| may_own(table));
            let (Some(owner), None, false) =
                (owners.next(), owners.next(), others.iter().any(may_own))
            else {
                continue;
            };
            let Some(place) = owner.lost.iter().rposition(covers) else { continue };
            let (start, end) = owner.lost.swap_remove(place);
            owner.lost.extend((*start < *low).then(|| (start, Some(low.to_vec()))));
            owner.lost.extend(
                high.filter(|&high| Some(high) != end.as_deref()).map(|high| (high.to_vec(), end)),
            );
            owner.leaves.push(id);
        }
        Ok(())
    }
}
