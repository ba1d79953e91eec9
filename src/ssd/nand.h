#pragma once

#include <cstdint>
#include <span>

namespace nearfs::ssd {

// A page as the host numbers it.
enum class LogicalPage : uint32_t {};
// A page of flash. They are numbered superblock by superblock, in the order of programming.
enum class PhysicalPage : uint32_t {};
enum class Superblock : uint32_t {};

// Zero is an address like any other, so here the highest number means "none".
inline constexpr LogicalPage kNoLogicalPage{UINT32_MAX};
inline constexpr PhysicalPage kNoPhysicalPage{UINT32_MAX};
inline constexpr Superblock kNoSuperblock{UINT32_MAX};

// What the translation layer asks of the flash. A superblock's pages are programmed in rising
// order, each at most once between erases.
class Nand {
 public:
  struct Move {
    PhysicalPage from;
    PhysicalPage to;
  };

  virtual ~Nand() = default;

  virtual void Read(PhysicalPage page) = 0;
  // With the host's data. If that is only part of a page, the rest is read from `rest`.
  virtual void Program(PhysicalPage page, PhysicalPage rest) = 0;
  virtual void Copy(std::span<const Move> moves) = 0;
  virtual void Erase(Superblock block) = 0;
};

}  // namespace nearfs::ssd
