//! The end of a crashed journal is never lost silently (J8).

use koda_disk::{Disk, SimDisk};
use koda_kernel::{ErrorKind, Task};
use koda_tests::short::refused;
use koda_tests::{PATH, roomy};

use crate::{commit_each, count, damage_record, segments};

#[test]
fn j8_a_lost_end_is_damage_until_the_loss_is_accepted() {
    let options = |disk: &SimDisk| roomy(disk).threads(false);
    let disk = SimDisk::new(0);
    let db = options(&disk).open(PATH).unwrap();
    commit_each(&db, 0..1000);
    let (last, bytes) = segments(&disk, PATH).pop().unwrap();
    type Harm<'a> = &'a dyn Fn(&SimDisk);
    let harms: [(Harm<'_>, &str); 3] = [
        (&|disk| disk.remove(&last).unwrap(), "the file is missing"),
        (&|disk| disk.replace(&last, &bytes[..64 << 10]).unwrap(), "cut short"),
        (&|disk| damage_record(disk, PATH, 999), "no torn write explains"),
    ];
    for (harm, naming) in harms {
        let disk = disk.after_kill();
        harm(&disk);
        refused(options(&disk).open(PATH), ErrorKind::Damaged, naming);
        refused(options(&disk).read_only(true).open(PATH), ErrorKind::Damaged, naming);
        let salvage = options(&disk).salvage(PATH, "/saved", &Task::new()).unwrap();
        assert!(salvage.warnings[0].contains("the last commits may be missing"));
        assert!(options(&disk).assess_loss(PATH).unwrap().end_is_lost);
        refused(options(&disk).open(PATH), ErrorKind::Damaged, naming);

        options(&disk).accept_loss(PATH).unwrap();
        let kept = count(&options(&disk).open(PATH).unwrap());
        assert!((500..1000).contains(&kept) && kept == salvage.records, "{kept}");
    }
}
