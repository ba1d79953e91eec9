#include "nearfs/store/observed_disk.h"

#include <utility>

#include "store/observed_files.h"

namespace nearfs::store {
namespace {

class ObservedVolume final : public Volume {
 public:
  ObservedVolume(std::unique_ptr<Volume> volume, const FileReporter& report)
      : volume_(std::move(volume)), report_(report) {}

  Result<uint64_t> Size() override { return volume_->Size(); }

  Status Resize(uint64_t size) override {
    NEARFS_TRY(volume_->Resize(size));
    report_(DiskEvent::Action::kSize, Range::At(0, size));
    return {};
  }

  Status Read(uint64_t offset, std::span<char> out) override {
    NEARFS_TRY(volume_->Read(offset, out));
    report_(DiskEvent::Action::kRead, Range::At(offset, out.size()));
    return {};
  }

  Status Write(uint64_t offset, std::string_view bytes) override {
    NEARFS_TRY(volume_->Write(offset, bytes));
    report_(DiskEvent::Action::kWrite, Range::At(offset, bytes.size()));
    return {};
  }

  Status Flush() override {
    report_(DiskEvent::Action::kSync);
    return volume_->Flush();
  }

  Result<Range> Provision(Range range) override {
    NEARFS_ASSIGN(const Range zeroed, volume_->Provision(range));
    if (!zeroed.empty()) report_(DiskEvent::Action::kWrite, zeroed);
    return zeroed;
  }

  void StartWriteOut() override {
    report_(DiskEvent::Action::kWriteOut);
    volume_->StartWriteOut();
  }

 private:
  const std::unique_ptr<Volume> volume_;
  const FileReporter report_;
};

class ObservedDisk final : public Disk {
 public:
  ObservedDisk(Disk& disk, DiskObserver observer)
      : disk_(disk),
        observer_(std::move(observer)),
        env_(ObserveFiles(disk.DatabaseEnv(), observer_)) {}

  Result<bool> Exists(const std::string& path) override { return disk_.Exists(path); }
  Status MakeFolder(const std::string& path) override { return disk_.MakeFolder(path); }
  Result<uint64_t> FreeBytes(const std::string& folder) override { return disk_.FreeBytes(folder); }
  rocksdb::Env* DatabaseEnv() override { return env_.get(); }

  Result<std::unique_ptr<Volume>> OpenVolume(const std::string& path) override {
    NEARFS_ASSIGN(auto volume, disk_.OpenVolume(path));
    NEARFS_ASSIGN(const uint64_t size, volume->Size());
    const FileReporter report(observer_, path);
    report(DiskEvent::Action::kSize, Range::At(0, size));
    return std::make_unique<ObservedVolume>(std::move(volume), report);
  }

 private:
  Disk& disk_;
  const DiskObserver observer_;
  const std::shared_ptr<rocksdb::Env> env_;
};

}  // namespace

std::unique_ptr<Disk> Observe(Disk& disk, DiskObserver observer) {
  return std::make_unique<ObservedDisk>(disk, std::move(observer));
}

}  // namespace nearfs::store
