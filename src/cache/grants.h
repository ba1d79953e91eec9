#pragma once

#include "cache/context.h"
#include "cache/recalls.h"

namespace nearfs::cache {

// Takes in what the origin says about files: delegations, attributes, names and small contents.
// Used only from the event executor.
class Grants {
 public:
  Grants(Context& context, Recalls& recalls, WriteBack& write_back)
      : context_(context), recalls_(recalls), write_back_(write_back) {}

  void OnAnswer(const wire::Request& request, const wire::Answer& answer);
  // News that no request has asked for.
  void OnNews(const wire::Grant& grant);

  // How many names have come into memory since the last call.
  size_t TakeNamesAdded() { return std::exchange(names_added_, 0); }
  // Whether this mount has ever used a file that the origin kept after its last unlink.
  bool seen_parked() const { return seen_parked_; }

  // Takes no new XLD from now on. The session's end would void it, and its label would outlast
  // that.
  void Leave() { leaving_ = true; }

 private:
  void Apply(const wire::Grant& grant, const wire::Request& request, const wire::Answer& answer);
  void Disown(Node& node, const wire::Grant& grant);
  void ApplyRemoval(Node& node);
  void ApplyUnderXld(Node& node, const wire::Grant& grant, const wire::Request& request,
                     const wire::Answer& answer);
  void ApplyNamesUnderXld(Node& node, const wire::Grant& grant, const wire::Request& request,
                          const wire::Answer& answer);
  void Describe(Node& node, const wire::Grant& grant, const wire::Request& request,
                const wire::Answer& answer);
  void Delegate(Node& node, const wire::Grant& grant);
  bool PatchBytes(Node& node, const wire::Mutation& mutation, uint64_t offset, uint64_t old_size);
  void AddNames(Node& node, const wire::Request& request, const wire::Answer& answer);

  Context& context_;
  Recalls& recalls_;
  WriteBack& write_back_;
  size_t names_added_ = 0;
  bool leaving_ = false;
  bool seen_parked_ = false;
};

}  // namespace nearfs::cache
