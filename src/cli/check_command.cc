#include <algorithm>

#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/daemon_folder.h"
#include "cli/output.h"
#include "cli/places.h"
#include "cli/units.h"
#include "nearfs/admin.pb.h"
#include "nearfs/store/open.h"

namespace nearfs::cli {
namespace {

using store::CheckReport;

struct CheckArguments {
  std::string cache;
  bool repair = false;
  bool json = false;
};

void PrintJson(const CheckReport& found) {
  admin::CheckReport report;
  report.set_sound(found.sound());
  report.set_files(found.files);
  report.set_clean_bytes(found.clean_bytes);
  report.set_dirty_bytes(found.dirty_bytes);
  report.set_journal_damaged(found.journal_damaged);
  report.set_repaired(found.repaired);
  for (const CheckReport::Damage& damage : found.damage) {
    admin::CheckReport::Damage& row = *report.add_damage();
    row.set_file(Raw(damage.file));
    row.set_offset(damage.range.begin);
    row.set_length(damage.range.size());
    row.set_dirty(damage.dirty);
  }
  Print(ToJson({&report}));
}

void PrintText(const CheckReport& report) {
  Print(report.sound() ? "The cache is sound." : "The cache is damaged.");
  Print(fmt::format("Checked {}: {} clean, {} not yet at the origin.", Count(report.files, "file"),
                    FormatSize(report.clean_bytes), FormatSize(report.dirty_bytes)));
  if (report.journal_damaged) Print("Committed journal records are unreadable.");
  for (const CheckReport::Damage& damage : report.damage) {
    Print(fmt::format("Inode {}, bytes {} to {}: {}", Raw(damage.file), damage.range.begin,
                      damage.range.end, damage.dirty ? "the only copy" : "the origin has them"));
  }
  if (report.repaired) Print("What could be repaired has been.");
}

Status Verdict(const CheckReport& report) {
  if (report.sound()) return {};
  if (std::ranges::any_of(report.damage, &CheckReport::Damage::dirty)) {
    return Fail(EIO,
                "data that the origin lacks is damaged; mount, find those files with `find -inum`, "
                "and write them again or remove them");
  }
  if (report.repaired) return {};
  return Fail(EUCLEAN, "the cache is damaged; run this again with --repair");
}

Status RunCheck(const CheckArguments& arguments) {
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  NEARFS_ASSIGN(const Path path, mounts.Resolve(arguments.cache));
  if (access((path / kStoreName).c_str(), F_OK) != 0) {
    const Error error{.code = errno};
    return Fail(error.code, "found no cache in " + Show(path) + ": " + error.Message() +
                                "; name the folder that `nearfs mount` had as --cache");
  }
  const auto folder = DaemonFolder::Lock(path);
  if (!folder && folder.error().code == EBUSY) {
    return Fail(EBUSY, "the cache folder " + Show(path) +
                           " is in use by a mount; `nearfs unmount` it, and check it then");
  }
  if (!folder)
    return Fail(folder.error().code, folder.error().Message() + "; run this as its owner");
  const Result<CheckReport> report = store::Check(path / kStoreName, arguments.repair);
  if (!report) return Fail(report.error().Within("cannot check " + Show(path)));
  arguments.json ? PrintJson(*report) : PrintText(*report);
  return Verdict(*report);
}

}  // namespace

void AddCheck(Command& nearfs) {
  Command command = nearfs.Add("check", "Verify every byte of a cache that is not mounted");
  CheckArguments& arguments = command.Runs(RunCheck);
  command.RequiredOption("--cache DIR", Text(arguments.cache), "The cache folder");
  command.Flag("--repair", arguments.repair,
               "Drop damaged clean data, and changes whose journal records are unreadable");
  command.Flag("--json", arguments.json, "Print JSON");
  command.Examples({"nearfs check --cache /var/lib/nearfs/caches/far.example_7420"});
}

}  // namespace nearfs::cli
