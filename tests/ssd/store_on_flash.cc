// Prints the two tables of docs/ssd.md that come from the store on the flash model.

#include <algorithm>
#include <string_view>

#include <fmt/format.h>

#include "nearfs/store/open.h"
#include "ssd/experiments.h"

namespace nearfs::ssd {
namespace {

void CompareJournals() {
  const Drive client = *Preset("client");
  const Drive server = *Preset("server");
  const AppendLoad loads[] = {
      {.machine = {client}},
      {.machine = {server}},
      {.machine = {server}, .commits = false},
      {.machine = {.drive = server, .one_writer_per_file = false}, .commits = false}};
  fmt::print(
      "Simulated: thousands of 4 KiB appends a second, with one journal / one for each core.\n\n"
      "| cores | committed, `client` | committed, `server` | not committed | not committed, no "
      "file lock | flash bytes for each byte, `client` |\n|---:|---:|---:|---:|---:|---:|\n");
  for (const int cores : {1, 2, 4, 8, 16, 40, 80}) {
    std::vector<std::string> rates;
    std::string wear;
    for (AppendLoad load : loads) {
      load.cores = cores;
      const AppendOutcome one = RunAppends(load);
      load.journals = std::min(cores, store::kMaxJournals);
      const AppendOutcome each = RunAppends(load);
      rates.push_back(fmt::format("{:.1f} / {:.1f}", one.appends_per_second / 1e3,
                                  each.appends_per_second / 1e3));
      if (!wear.empty()) continue;
      wear = fmt::format("{:.2f} / {:.2f}", one.flash_bytes_per_byte, each.flash_bytes_per_byte);
    }
    fmt::print("| {} | {} | {} |\n", cores, fmt::join(rates, " | "), wear);
  }
}

void CompareCommits() {
  const std::pair<const char*, WearLoad> loads[] = {
      {"new files of 1 MiB", {.write_bytes = kMiB, .file_bytes = kMiB}},
      {"appends of 4 KiB", {.write_bytes = 4 * kKiB, .file_bytes = kMiB}},
      {"files of 64 KiB, rewritten at random in 88 MiB",
       {.write_bytes = 64 * kKiB, .file_bytes = 64 * kKiB, .rewritten_bytes = 88 * kMiB}},
      {"4 KiB at random in 88 MiB",
       {.write_bytes = 4 * kKiB, .file_bytes = 8 * kMiB, .rewritten_bytes = 88 * kMiB}},
      {"4 KiB at random in 1 MiB",
       {.write_bytes = 4 * kKiB, .file_bytes = kMiB, .rewritten_bytes = kMiB}}};
  fmt::print(
      "Simulated: bytes to flash for each byte written, in place / with a copying journal.\n\n"
      "| each committed | before collection | drive twice the cache | drive as large as the cache "
      "| the same, in place with trim |\n|---|---:|---:|---:|---:|\n");
  for (auto [name, load] : loads) {
    const WearOutcome ours = RunWear(load, Design::kInPlace);
    const WearOutcome copying = RunWear(load, Design::kCopyingJournal);
    const WearOutcome trimmed = RunWear(load, Design::kInPlaceWithTrim);
    load.drive_bytes *= 2;
    fmt::print("| {} | {:.2f} / {:.2f} | {:.2f} / {:.2f} | {:.2f} / {:.2f} | {:.2f} |\n", name,
               ours.to_drive, copying.to_drive, RunWear(load, Design::kInPlace).to_flash,
               RunWear(load, Design::kCopyingJournal).to_flash, ours.to_flash, copying.to_flash,
               trimmed.to_flash);
  }
}

}  // namespace
}  // namespace nearfs::ssd

int main(int argc, char** argv) {
  const std::string_view question = argc == 2 ? argv[1] : "";
  if (question != "journals" && question != "commits") {
    fmt::print(stderr, "usage: store_on_flash journals|commits\n");
    return 2;
  }
  question == "journals" ? nearfs::ssd::CompareJournals() : nearfs::ssd::CompareCommits();
  return 0;
}
