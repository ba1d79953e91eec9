#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string_view>
#include <vector>

#include "store/sim_machine.h"

namespace nearfs::store {

// A volume's bytes, and what power loss may put in their place. The machine's lock guards it.
class SimImage {
 public:
  uint64_t size() const { return size_; }
  void Resize(uint64_t size);

  bool Read(uint64_t offset, std::span<char> out) const;
  // How many bytes of the range have no space yet.
  uint64_t Unallocated(Range range) const;
  void Write(uint64_t offset, std::string_view bytes);
  void Flush();
  void AbandonUnflushed();
  void LosePower(std::mt19937_64& random);

  std::optional<uint64_t> Find(std::string_view bytes) const;
  void FlipBit(uint64_t offset);
  void MakeUnreadable(uint64_t offset);

 private:
  static constexpr uint64_t kPageBytes = 4 * kKiB;
  using Page = std::array<char, kPageBytes>;
  using PagePtr = std::shared_ptr<const Page>;  // Null reads as zeros.

  struct History {
    std::vector<PagePtr> versions;  // The flushed one, then all that came before the present one.
    bool abandoned = false;
  };

  PagePtr PageAt(uint64_t index) const;

  uint64_t size_ = 0;
  uint64_t flushed_size_ = 0;
  std::map<uint64_t, PagePtr> pages_;
  std::map<uint64_t, History> unflushed_;
  std::set<uint64_t> unreadable_;
};

// The caller holds the machine's lock.
std::unique_ptr<Volume> OpenSimVolume(SimMachine& machine, SimImage& image);

}  // namespace nearfs::store
