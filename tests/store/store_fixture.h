#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <gtest/gtest.h>

#include "nearfs/store/open.h"
#include "store/sim_disk.h"
#include "store/test_support.h"

namespace nearfs::store {

inline constexpr FileId kA{11};
inline constexpr FileId kB{12};
inline constexpr const char* kVolume = "/store/volume";

// Ends the test program if `result` is an error, as nothing after it could be trusted.
void Abort(const Error& error);
template <typename T>
T Must(Result<T> result) {
  if (!result) Abort(result.error());
  return *std::move(result);
}
inline void Must(const Status& status) {
  if (!status) Abort(status.error());
}

template <typename T>
int CodeOf(const Result<T>& result) {
  return result ? 0 : result.error().code;
}

inline Label Held(std::string bytes = "label") { return {.bytes = std::move(bytes), .held = true}; }

// The smallest store that users can have, on a simulated disk. Nothing runs in the background
// unless the test says so.
class StoreFixture : public testing::Test {
 public:
  StoreFixture();
  ~StoreFixture() override;

  // All end the present store as a kill would.
  Status TryReopen();
  void Reopen() { Must(TryReopen()); }
  void CutPowerAndReopen();
  CheckReport CheckClosed(bool repair);

  void Create(FileId file, uint64_t size = 0);
  void Write(FileId file, uint64_t offset, std::string_view data);
  // Makes it a file with these clean bytes, that is not held.
  void Cache(FileId file, std::string_view data);
  // Nothing if some of it is missing.
  std::optional<std::string> Read(FileId file, uint64_t offset, uint64_t length);
  std::optional<std::string> ReadAll(FileId file);
  Backlog BacklogOf(FileId file);
  void WriteBack(FileId file);
  // Flips a bit of the volume where these bytes lie.
  void Corrupt(std::string_view bytes);

  Dice dice{1};
  SimDisk disk{1};
  ManualExecutor background;
  Counters counters;
  unsigned core = 0;
  Options options;
  std::unique_ptr<Store> store;
};

}  // namespace nearfs::store
