#include <vector>

#include "nearfs/store/open.h"
#include "store/folder.h"
#include "store/pool.h"
#include "store/recovery.h"

namespace nearfs::store {
namespace {

// Adds the file to the report, and returns its damaged clean ranges.
std::vector<Range> Verify(const File& file, Volume& volume, CheckReport& report) {
  std::vector<Range> clean;
  ++report.files;
  file.extents().Visit(kWholeFile, [&](const Extent& extent) {
    if (extent.kind == Extent::Kind::kHole) return;
    (extent.dirty() ? report.dirty_bytes : report.clean_bytes) += extent.range.size();
    for (const Range range : FindDamage(volume, file.id(), extent)) {
      if (!extent.dirty()) clean.push_back(range);
      CheckReport::Damage* last = report.damage.empty() ? nullptr : &report.damage.back();
      if (last != nullptr && last->file == file.id() && last->dirty == extent.dirty() &&
          last->range.end == range.begin) {
        last->range.end = range.end;
      } else {
        report.damage.push_back({.file = file.id(), .range = range, .dirty = extent.dirty()});
      }
    }
  });
  return clean;
}

}  // namespace

Result<CheckReport> Check(const std::string& path, bool repair, Disk* disk) {
  if (disk == nullptr) disk = &SystemDisk();
  NEARFS_ASSIGN(const bool exists, Folder::Exists(*disk, path));
  if (!exists) return Fail(ENOENT, "there is no cache there");
  NEARFS_ASSIGN(Folder folder, Folder::Open(*disk, path, /*size_bytes=*/0));

  CheckReport report;
  Counters counters;
  NEARFS_ASSIGN(report.journal_damaged,
                Recover(folder, repair ? OnDamage::kDropRecords : OnDamage::kStop, counters));
  if (report.journal_damaged && !repair) return report;
  report.repaired = report.journal_damaged;

  NEARFS_TRY(folder.EditFiles([&](File& file) {
    for (const Range range : Verify(file, *folder.volume, report)) {
      if (!repair) break;
      file.extents().Drop(range);
      report.repaired = true;
    }
    return Status();
  }));
  return report;
}

}  // namespace nearfs::store
