#include "store/sim_disk.h"

#include <map>

#include "store/sim_files.h"
#include "store/sim_machine.h"
#include "store/sim_volume.h"

namespace nearfs::store {

struct SimDisk::Parts {
  [[nodiscard]] std::scoped_lock<std::mutex> Lock() { return std::scoped_lock(machine.mutex); }

  SimMachine machine;
  SimFiles files{machine};
  std::map<std::string, SimImage> images;
};

SimDisk::SimDisk(uint64_t seed) : parts_(std::make_unique<Parts>()) {
  SimMachine& machine = parts_->machine;
  machine.random.seed(seed);
  machine.lose_power = [this, &machine] {
    for (auto& [path, image] : parts_->images) image.LosePower(machine.random);
    parts_->files.LosePower(machine.random());
  };
}

SimDisk::~SimDisk() = default;

Result<bool> SimDisk::Exists(const std::string& path) {
  const auto lock = parts_->Lock();
  return parts_->images.contains(path) || parts_->files.HasFolder(path);
}

Status SimDisk::MakeFolder(const std::string& path) {
  const auto lock = parts_->Lock();
  parts_->files.MakeFolder(path);
  return {};
}

Result<std::unique_ptr<Volume>> SimDisk::OpenVolume(const std::string& path) {
  const auto lock = parts_->Lock();
  if (parts_->machine.down) return Fail(EIO, "something from before the crash is still open");
  return OpenSimVolume(parts_->machine, parts_->images[path]);
}

Result<uint64_t> SimDisk::FreeBytes(const std::string& /*folder*/) {
  const auto lock = parts_->Lock();
  return parts_->machine.free_bytes;
}

rocksdb::Env* SimDisk::DatabaseEnv() { return parts_->files.env(); }

void SimDisk::Kill() {
  const auto lock = parts_->Lock();
  parts_->machine.Crash(Crash::kKill);
}

void SimDisk::CutPower() {
  const auto lock = parts_->Lock();
  parts_->machine.Crash(Crash::kPowerLoss);
}

void SimDisk::CrashAfter(int operations, Crash crash) {
  const auto lock = parts_->Lock();
  parts_->machine.plan = {
      .operations = operations, .crash = crash, .thread = std::this_thread::get_id()};
}

void SimDisk::SetFreeBytes(uint64_t bytes) {
  const auto lock = parts_->Lock();
  parts_->machine.free_bytes = bytes;
}

void SimDisk::FailVolumeWrites(bool fail) {
  const auto lock = parts_->Lock();
  parts_->machine.fail_volume_writes = fail;
}

void SimDisk::FailDatabaseWrites(bool fail) {
  const auto lock = parts_->Lock();
  parts_->machine.fail_database_writes = fail;
}

void SimDisk::FailNextFlush() {
  const auto lock = parts_->Lock();
  parts_->machine.fail_next_flush = true;
}

void SimDisk::SkipFlushes(bool skip) {
  const auto lock = parts_->Lock();
  parts_->machine.skip_flushes = skip;
}

std::optional<uint64_t> SimDisk::Find(const std::string& volume, std::string_view bytes) const {
  const auto lock = parts_->Lock();
  return parts_->images.at(volume).Find(bytes);
}

void SimDisk::FlipBit(const std::string& volume, uint64_t offset) {
  const auto lock = parts_->Lock();
  parts_->images.at(volume).FlipBit(offset);
}

void SimDisk::MakeUnreadable(const std::string& volume, uint64_t offset) {
  const auto lock = parts_->Lock();
  parts_->images.at(volume).MakeUnreadable(offset);
}

SimDisk::Stats SimDisk::stats() const {
  const auto lock = parts_->Lock();
  return parts_->machine.stats;
}

}  // namespace nearfs::store
