#pragma once

#include <cstdint>
#include <type_traits>

namespace nearfs {

// Ids are enums so that one kind cannot stand in for another. Zero always means "none".

// A file or directory: its inode number at every site. Never reused.
enum class FileId : uint64_t {};
inline constexpr FileId kNoFile{0};
inline constexpr FileId kRootId{1};

// A cache folder that has joined an origin.
enum class PeerId : uint64_t {};

// One grant of one delegation. Later grants have higher numbers.
enum class GrantId : uint64_t {};

// One state of a file. Equal versions of a file mean equal states.
enum class Version : uint64_t {};

template <typename Id>
  requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> Raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

template <typename Id>
constexpr Id Next(Id id) {
  return Id{Raw(id) + 1};
}

}  // namespace nearfs
