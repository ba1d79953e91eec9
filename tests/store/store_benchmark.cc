// Measures the store on the real disk, in a folder under TMPDIR, beside a plain file doing the
// same.

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <optional>
#include <string>

#include <benchmark/benchmark.h>

#include "nearfs/base/io.h"
#include "nearfs/base/unique_fd.h"
#include "nearfs/store/open.h"
#include "store/test_support.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kBulkBytes = 256 * kMiB;
constexpr uint64_t kCallBytes = 256 * kKiB;
constexpr FileId kFile{1};

void Must(const auto& result) {
  if (result) return;
  std::fprintf(stderr, "%s\n", result.error().Message().c_str());
  std::abort();
}

// A new folder with a store in it.
class Scratch {
 public:
  explicit Scratch(int journals = 0) : journals_(journals) {
    std::filesystem::create_directory(folder_);
    Reopen();
  }
  ~Scratch() {
    store_.reset();
    std::filesystem::remove_all(folder_);
  }

  void Reopen() {
    store_.reset();
    auto opened = Open({.path = folder_ / "store", .size_bytes = 8 * kGiB, .journals = journals_});
    Must(opened);
    store_ = *std::move(opened);
  }

  Store& store() { return *store_; }
  void Create(FileId file) { Must(store_->Reset(file, {.label = label_})); }
  void Write(FileId file, uint64_t offset, std::string_view data) {
    Must(store_->Write(file, offset, data, label_, false));
  }
  void WriteBulk(uint64_t bytes) {
    static const std::string data = Dice(1).Bytes(kCallBytes);
    Create(kFile);
    for (uint64_t at = 0; at < bytes; at += kCallBytes) Write(kFile, at, data);
  }

  UniqueFd CreatePlainFile() const {
    return UniqueFd(open((folder_ / "plain").c_str(), O_CREAT | O_WRONLY | O_CLOEXEC, 0600));
  }

 private:
  const std::filesystem::path folder_ =
      std::filesystem::temp_directory_path() / ("nearfs-bench-" + std::to_string(getpid()));
  const int journals_;
  const Label label_{.bytes = Dice(2).Bytes(100), .held = true};
  std::unique_ptr<Store> store_;
};

// What this process has sent to storage, as the kernel counts it.
double BytesWritten() {
  std::ifstream io("/proc/self/io");
  std::string name;
  double value = 0;
  while (io >> name >> value && name != "write_bytes:") {
  }
  return value;
}

void PlainAppendAndSync(benchmark::State& state) {
  const Scratch scratch;
  const UniqueFd fd = scratch.CreatePlainFile();
  const std::string data = Dice(1).Bytes(4 * kKiB);
  for (uint64_t at = 0; state.KeepRunning(); at += data.size()) {
    Must(WriteAt(fd.get(), at, data));
    Must(CheckCall(fsync(fd.get()), "fsync"));
  }
}
BENCHMARK(PlainAppendAndSync)->UseRealTime()->Unit(benchmark::kMicrosecond);

// Each thread appends to a file of its own.
void AppendAndCommit(benchmark::State& state) {
  static std::optional<Scratch> scratch;
  if (state.thread_index() == 0) {
    scratch.emplace(state.range(0));
    for (int i = 1; i <= state.threads(); ++i) scratch->Create(FileId{static_cast<uint64_t>(i)});
  }
  const FileId file{static_cast<uint64_t>(state.thread_index() + 1)};
  const std::string data = Dice(1).Bytes(4 * kKiB);
  for (uint64_t at = 0; state.KeepRunning(); at += data.size()) {
    scratch->Write(file, at, data);
    Must(scratch->store().Commit(file));
  }
  state.SetItemsProcessed(state.iterations());
  if (state.thread_index() == 0) scratch.reset();
}
BENCHMARK(AppendAndCommit)
    ->ArgName("journals")
    ->Arg(1)
    ->Arg(benchmark::CPUInfo::Get().num_cpus < kMaxJournals ? benchmark::CPUInfo::Get().num_cpus
                                                            : kMaxJournals)
    ->Threads(1)
    ->ThreadPerCpu()
    ->UseRealTime()
    ->Unit(benchmark::kMicrosecond);

void PlainBulkWriteAndSync(benchmark::State& state) {
  const Scratch scratch;
  const UniqueFd fd = scratch.CreatePlainFile();
  const std::string data = Dice(1).Bytes(kCallBytes);
  while (state.KeepRunning()) {
    for (uint64_t at = 0; at < kBulkBytes; at += kCallBytes) Must(WriteAt(fd.get(), at, data));
    Must(CheckCall(fsync(fd.get()), "fsync"));
  }
}
BENCHMARK(PlainBulkWriteAndSync)->Iterations(1)->UseRealTime()->Unit(benchmark::kMillisecond);

void BulkWriteAndCommit(benchmark::State& state) {
  Scratch scratch;
  const double before = BytesWritten();
  while (state.KeepRunning()) {
    scratch.WriteBulk(kBulkBytes);
    Must(scratch.store().Commit(kFile));
  }
  scratch.Reopen();  // Counts the checkpoint too.
  state.counters["written_per_byte"] = (BytesWritten() - before) / kBulkBytes;
}
BENCHMARK(BulkWriteAndCommit)->Iterations(1)->UseRealTime()->Unit(benchmark::kMillisecond);

void BulkRead(benchmark::State& state) {
  Scratch scratch;
  scratch.WriteBulk(kBulkBytes);
  Must(scratch.store().CommitAll());
  std::string out(kCallBytes, '\0');
  while (state.KeepRunning()) {
    for (uint64_t at = 0; at < kBulkBytes; at += kCallBytes) {
      Must(scratch.store().Read(kFile, at, out));
    }
  }
}
BENCHMARK(BulkRead)->UseRealTime()->Unit(benchmark::kMillisecond);

void CreateSmallFile(benchmark::State& state) {
  Scratch scratch;
  const std::string data = Dice(1).Bytes(2000);
  for (FileId file = kFile; state.KeepRunning(); file = Next(file)) {
    scratch.Create(file);
    scratch.Write(file, 0, data);
  }
}
BENCHMARK(CreateSmallFile)->Iterations(200'000)->UseRealTime()->Unit(benchmark::kMicrosecond);

void ReopenAfterKillWith4GiBDirty(benchmark::State& state) {
  Scratch scratch;
  scratch.WriteBulk(4 * kGiB);
  while (state.KeepRunning()) scratch.Reopen();
}
BENCHMARK(ReopenAfterKillWith4GiBDirty)
    ->Iterations(1)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace nearfs::store
