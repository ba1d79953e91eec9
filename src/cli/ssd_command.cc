#include <optional>
#include <utility>

#include <absl/strings/numbers.h>
#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/output.h"
#include "cli/ssd_report.h"
#include "nearfs/ssd/drive_file.h"
#include "nearfs/ssd/replay.h"
#include "nearfs/ssd/workload.h"

namespace nearfs::cli {
namespace {

constexpr uint64_t kMaxQueueDepth = 65536;
constexpr uint64_t kMaxTimedRequests = 100'000'000;

// A preset or a file, and what the flags change in it.
struct DriveChoice {
  std::string name;
  std::optional<ssd::Cell> cell;
  std::optional<ssd::MappingKind> mapping;
  std::optional<double> over_provisioning;
  std::optional<uint64_t> capacity_bytes;
};

struct ReportChoice {
  std::optional<uint64_t> daily_bytes;
  bool json = false;
};

struct SsdReplayArguments {
  std::string trace;
  DriveChoice drive{.name = "client"};
  ssd::ReplayOptions options;
  ReportChoice report;
};

struct SsdRunArguments {
  DriveChoice drive{.name = "small"};
  ssd::Workload workload;
  ReportChoice report;
};

Result<ssd::Drive> FindDrive(const std::string& name) {
  if (std::optional<ssd::Drive> preset = ssd::Preset(name)) return *preset;
  Result<ssd::Drive> drive = ssd::ReadDriveFile(name);
  if (!drive && drive.error().code == ENOENT) {
    drive.error().cause += fmt::format("; give a TOML file, or {}", ssd::kPresetNames);
  }
  return drive;
}

Result<ssd::Drive> BuildDrive(const DriveChoice& choice) {
  NEARFS_ASSIGN(ssd::Drive drive, FindDrive(choice.name));
  if (choice.cell) drive.chip = ssd::Chip::Of(*choice.cell);
  drive.mapping = choice.mapping.value_or(drive.mapping);
  drive.over_provisioning = choice.over_provisioning.value_or(drive.over_provisioning);
  if (choice.capacity_bytes) drive.Resize(*choice.capacity_bytes);
  if (const Status valid = ssd::Validate(drive); !valid) {
    return Fail(
        valid.error().Within(drive.name + (choice.capacity_bytes ? " at that --capacity" : "")));
  }
  return drive;
}

Status ShowPrediction(Result<ssd::Report> report, const ReportChoice& choice) {
  if (!report) return Fail(report.error());
  if (choice.daily_bytes) report->written_bytes_per_day = static_cast<double>(*choice.daily_bytes);
  choice.json ? PrintPredictionAsJson(*report) : PrintPrediction(*report);
  return {};
}

Status ReplayTrace(const SsdReplayArguments& arguments) {
  NEARFS_ASSIGN(const ssd::Drive drive, BuildDrive(arguments.drive));
  return ShowPrediction(ssd::Replay(arguments.trace, drive, arguments.options), arguments.report);
}

Status RunSyntheticLoad(const SsdRunArguments& arguments) {
  NEARFS_ASSIGN(const ssd::Drive drive, BuildDrive(arguments.drive));
  return ShowPrediction(ssd::RunWorkload(drive, arguments.workload), arguments.report);
}

Status PrintDriveFile(const DriveChoice& choice) {
  NEARFS_ASSIGN(const ssd::Drive drive, BuildDrive(choice));
  Print(ssd::ToToml(drive));
  return {};
}

Result<double> ParseSpareShare(std::string_view text) {
  double share = 0;
  if (absl::SimpleAtod(std::string(text), &share) && share >= 0.001 && share <= 10) return share;
  return Fail(EINVAL, "must be a number from 0.001 to 10, such as 0.2 for 20%");
}

Reader OptionalNumber(std::optional<uint64_t>& target, uint64_t most) {
  return [&target, most](std::string_view text) { return Number(target.emplace(), 1, most)(text); };
}

Reader OptionalSize(std::optional<uint64_t>& target_bytes) {
  return [&target_bytes](std::string_view text) { return Size(target_bytes.emplace(), 1)(text); };
}

void AddDriveOptions(Command& command, DriveChoice& drive) {
  command.Option("--drive NAME", Text(drive.name),
                 fmt::format("A TOML file, or {} [{}]", ssd::kPresetNames, drive.name));
  command.Option("--flash KIND", Parsed(drive.cell, ssd::ParseCell),
                 "slc, mlc or tlc, with its typical timings and endurance");
  command.Option("--mapping KIND", Parsed(drive.mapping, ssd::ParseMapping),
                 "page, set-associative or block");
  command.Option("--over-provisioning SHARE", Parsed(drive.over_provisioning, ParseSpareShare),
                 "Spare over user capacity, such as 0.2");
  command.Option("--capacity SIZE", OptionalSize(drive.capacity_bytes),
                 "Gives the drive as many blocks as this takes");
}

void AddReportOptions(Command& command, ReportChoice& report) {
  command.Option("--daily-writes SIZE", OptionalSize(report.daily_bytes),
                 "For the years of life [at the load's own pace]");
  command.Flag("--json", report.json, "Print JSON");
}

void AddSsdReplay(Command& ssd) {
  Command command = ssd.Add("replay", "Predict latency and wear from a trace");
  SsdReplayArguments& arguments = command.Runs(ReplayTrace);
  ssd::ReplayOptions& options = arguments.options;
  command.Argument("TRACE", Text(arguments.trace),
                   "From `nearfs mount --trace-device` or `fio --write_iolog`");
  AddDriveOptions(command, arguments.drive);
  command.Flag("--steady", options.steady, "Wear the drive in with the trace before measuring");
  command.Option("--queue-depth N", OptionalNumber(options.queue_depth, kMaxQueueDepth),
                 "Ignore the trace's times, and keep so many requests outstanding");
  command.Option("--page-cache SIZE", Size(options.page_cache_bytes, 0),
                 "Memory in which the kernel caches the cache's files [1G]");
  command.Option("--other-data SIZE", Size(options.other_bytes, 0),
                 "What else is on the drive, and never changes [0]");
  AddReportOptions(command, arguments.report);
  command.Examples({"nearfs ssd replay cache.trace --drive server --capacity 480GB --steady"});
}

void AddSsdRun(Command& ssd) {
  Command command = ssd.Add("run", "Run a synthetic load on a full drive, to its steady state");
  SsdRunArguments& arguments = command.Runs(RunSyntheticLoad);
  ssd::Workload& workload = arguments.workload;
  command.Option("--workload NAME", Parsed(workload.pattern, ssd::ParsePattern),
                 "uniform-write, sequential-write, skewed-write, uniform-read, sequential-read or "
                 "mixed [uniform-write]");
  AddDriveOptions(command, arguments.drive);
  command.Option("--request-size SIZE", OptionalSize(workload.request_bytes), "[one page]");
  command.Option("--queue-depth N", Number(workload.queue_depth, 1, kMaxQueueDepth),
                 "How many requests are outstanding [32]");
  command.Option("--requests N", OptionalNumber(workload.requests, kMaxTimedRequests),
                 "How many are timed [once round the flash, up to a million]");
  command.Option("--seed N", Number(workload.seed, 0, UINT64_MAX), "Of the random addresses [1]");
  AddReportOptions(command, arguments.report);
  command.Examples({"nearfs ssd run --workload uniform-write --over-provisioning 0.3"});
}

void AddSsdDrive(Command& ssd) {
  Command command = ssd.Add("drive", "Print a drive's settings as TOML, to edit for --drive");
  DriveChoice& drive = command.Runs(PrintDriveFile);
  drive.name = "client";
  AddDriveOptions(command, drive);
  command.Examples({"nearfs ssd drive --drive server --flash mlc > candidate.toml"});
}

}  // namespace

void AddSsd(Command& nearfs) {
  Command ssd = nearfs.Add("ssd", "Predict the latency and wear of a flash drive, with a model");
  AddSsdReplay(ssd);
  AddSsdRun(ssd);
  AddSsdDrive(ssd);
}

}  // namespace nearfs::cli
