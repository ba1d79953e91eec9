#include <fmt/format.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/confirm.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct SalvageArguments {
  std::string mountpoint;
  std::string folder;
  bool yes = false;
  bool json = false;
};

// With no time limit: the daemon may be copying gigabytes, for this request or an earlier one.
Result<report::SalvageList> Ask(const MountEntry& mount, const admin::Request& request) {
  NEARFS_TRY(AskMount(mount, StatusRequest()));  // Reports a daemon that is stuck.
  NEARFS_ASSIGN(rpc::AdminCall call, CallMount(mount, request));
  NEARFS_ASSIGN(const admin::Response response, call.Receive());
  return response.salvage();
}

Result<report::SalvageList> AskForList(const MountEntry& mount) {
  admin::Request request;
  request.mutable_list_salvage();
  return Ask(mount, request);
}

void PrintItems(const report::SalvageList& list) {
  std::vector<std::vector<std::string>> rows = {
      {"SINCE", "SIZE", "CHANGED", "MISSING", "PATH", "CAUSE"}};
  for (const auto& item : list.items()) {
    rows.push_back({FormatDate(item.since_unix_seconds()), FormatSize(item.size()),
                    FormatSize(item.dirty_bytes()), FormatSize(item.missing_bytes()),
                    Printable(item.path()), Printable(item.cause())});
  }
  PrintTable(rows);
}

void PrintExported(const report::SalvageList& list, const Path& folder) {
  Print(fmt::format("Exported {} to {}.", Count(list.items_size(), "file"), Show(folder)));
  std::vector<std::vector<std::string>> rows;
  for (const auto& item : list.items()) {
    const std::string gaps = fmt::format(": {} of {} was not in the cache, and reads as zeros",
                                         FormatSize(item.missing_bytes()), FormatSize(item.size()));
    const bool whole = item.missing_bytes() == 0;
    rows.push_back({whole ? "whole" : "incomplete", Printable(item.path()) + (whole ? "" : gaps)});
  }
  PrintTable(rows);
}

// True if that has said all there is to say.
bool PrintJsonOrNothing(const SalvageArguments& arguments, const report::SalvageList& list) {
  if (!arguments.json && !list.items().empty()) return false;
  Print(arguments.json ? ToJson({&list}) : "Nothing is in salvage.");
  return true;
}

Status ListSalvage(const SalvageArguments& arguments) {
  NEARFS_ASSIGN(const Location location, Locate(arguments.mountpoint));
  NEARFS_ASSIGN(const report::SalvageList list, AskForList(location.mount));
  if (!PrintJsonOrNothing(arguments, list)) PrintItems(list);
  return {};
}

Status Export(const SalvageArguments& arguments) {
  NEARFS_ASSIGN(const Location location, Locate(arguments.mountpoint));
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  NEARFS_ASSIGN(const Path folder, mounts.Resolve(arguments.folder));
  // The daemon would wait for itself. By device, since the mount may be bound elsewhere too.
  const std::optional<MountEntry> around = mounts.Around(folder);
  if (around && around->device == location.mount.device) {
    return Fail(EINVAL, Show(folder) +
                            " is inside the mount; export to a local folder, and copy from there");
  }
  admin::Request request;
  request.mutable_export_salvage()->set_folder(folder);
  NEARFS_ASSIGN(const report::SalvageList list, Ask(location.mount, request));
  if (!PrintJsonOrNothing(arguments, list)) PrintExported(list, folder);
  return {};
}

Status Discard(const SalvageArguments& arguments) {
  NEARFS_ASSIGN(const MountEntry mount, MountAt(arguments.mountpoint));
  if (!arguments.yes) {
    NEARFS_ASSIGN(const report::SalvageList list, AskForList(mount));
    if (list.items().empty() && PrintJsonOrNothing(arguments, list)) return {};
    if (!arguments.json) PrintItems(list);
    if (!Confirm("Discard the changes to " + Count(list.items_size(), "file") + " for good?")) {
      return Fail(ECANCELED,
                  "nothing was discarded; `nearfs salvage export` makes a copy, and then answer "
                  "yes or add --yes");
    }
  }
  admin::Request request;
  request.mutable_discard_salvage();
  NEARFS_ASSIGN(const report::SalvageList list, Ask(mount, request));
  if (PrintJsonOrNothing(arguments, list)) return {};
  Print(fmt::format("Discarded the changes to {}:", Count(list.items_size(), "file")));
  for (const auto& item : list.items()) Print(Printable(item.path()));
  return {};
}

SalvageArguments& Describe(Command& command, Status (*run)(const SalvageArguments&)) {
  SalvageArguments& arguments = command.Runs(run);
  command.Argument("MOUNTPOINT", Text(arguments.mountpoint), "A mount");
  command.Flag("--json", arguments.json, "Print JSON");
  return arguments;
}

}  // namespace

void AddSalvage(Command& nearfs) {
  Command salvage = nearfs.Add("salvage", "Recover data that could not go to the origin");

  Command list = salvage.Add("list", "Show what is kept, and why");
  Describe(list, ListSalvage);

  Command copy = salvage.Add("export", "Copy it to a folder, each file under its own path");
  copy.Argument("DIR", Text(Describe(copy, Export).folder), "Outside the mount; made if need be");

  Command discard = salvage.Add("discard", "Drop all of it for good");
  discard.Flag("--yes", Describe(discard, Discard).yes, "Do not ask");

  const std::vector<std::string> examples = {"nearfs salvage list /mnt/projects",
                                             "nearfs salvage export /mnt/projects ~/rescued",
                                             "nearfs salvage discard /mnt/projects"};
  for (Command* command : {&salvage, &list, &copy, &discard}) command->Examples(examples);
}

}  // namespace nearfs::cli
