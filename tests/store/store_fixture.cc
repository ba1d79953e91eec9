#include "store/store_fixture.h"

#include <cstdio>
#include <cstdlib>

namespace nearfs::store {

void Abort(const Error& error) {
  std::fprintf(stderr, "unexpected error: %s\n", error.Message().c_str());
  std::abort();
}

StoreFixture::StoreFixture()
    : options{.path = "/store",
              .size_bytes = kMinSizeBytes,
              .journals = 2,
              .disk = &disk,
              .background = &background,
              .current_core = [this] { return core; },
              .counters = &counters} {
  Reopen();
}

StoreFixture::~StoreFixture() = default;

Status StoreFixture::TryReopen() {
  store.reset();
  NEARFS_ASSIGN(store, Open(options));
  return {};
}

void StoreFixture::CutPowerAndReopen() {
  disk.CutPower();
  Reopen();
}

CheckReport StoreFixture::CheckClosed(bool repair) {
  store.reset();
  return Must(Check(options.path, repair, &disk));
}

void StoreFixture::Create(FileId file, uint64_t size) {
  Must(store->Reset(file, {.size = size, .label = Held()}));
}

void StoreFixture::Write(FileId file, uint64_t offset, std::string_view data) {
  for (uint64_t at = 0; at < data.size(); at += kMaxWriteBytes) {
    Must(store->Write(file, offset + at, data.substr(at, kMaxWriteBytes), Held(), false));
  }
}

void StoreFixture::Cache(FileId file, std::string_view data) {
  Must(store->Reset(file, {.size = data.size(), .label = {.bytes = std::string(100, 'c')}}));
  for (uint64_t at = 0; at < data.size(); at += kMaxWriteBytes) {
    Must(store->Fill(file, at, data.substr(at, kMaxWriteBytes)));
  }
}

std::optional<std::string> StoreFixture::Read(FileId file, uint64_t offset, uint64_t length) {
  std::string bytes(length, '?');
  if (!Must(store->Read(file, offset, bytes))) return std::nullopt;
  return bytes;
}

std::optional<std::string> StoreFixture::ReadAll(FileId file) {
  const std::optional<FileInfo> info = Must(store->Describe(file));
  return info ? Read(file, 0, info->size) : std::nullopt;
}

Backlog StoreFixture::BacklogOf(FileId file) { return Must(store->BacklogOf(file)); }

void StoreFixture::WriteBack(FileId file) {
  while (BacklogOf(file).unsent) {
    Must(store->MarkClean(file, Must(store->TakeUnsent(file, kMiB)).receipt));
  }
}

void StoreFixture::Corrupt(std::string_view bytes) {
  disk.FlipBit(kVolume, disk.Find(kVolume, bytes).value());
}

}  // namespace nearfs::store
