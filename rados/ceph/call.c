//go:build ceph

#include "call.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

struct script {
	const char *next, *end;
};

struct string {
	const char *bytes;
	size_t size;
};

// strings is a list in the form that the omap calls take.
struct strings {
	const char **bytes;
	size_t *sizes;
};

// must ends the process when memory has run out, as Go's allocator does.
static void *must(void *memory) {
	if (memory == NULL)
		abort();
	return memory;
}

static uint64_t take_number(struct script *s) {
	uint64_t n;
	memcpy(&n, s->next, sizeof n);
	s->next += sizeof n;
	return n;
}

static struct string take_string(struct script *s) {
	size_t size = take_number(s);
	struct string string = {s->next, size};
	s->next += size + 1;
	return string;
}

// take_lists reads count entries of width strings each. The result holds all
// the first strings, then all the second ones.
static struct strings take_lists(struct script *s, size_t count, size_t width) {
	struct strings list = {must(calloc(count * width, sizeof(char *))), must(calloc(count * width, sizeof(size_t)))};
	for (size_t i = 0; i < count; i++) {
		for (size_t column = 0; column < width; column++) {
			struct string string = take_string(s);
			list.bytes[column * count + i] = string.bytes;
			list.sizes[column * count + i] = string.size;
		}
	}
	return list;
}

static void free_strings(struct strings list) {
	free(list.bytes);
	free(list.sizes);
}

static void put(struct call *call, const void *bytes, size_t size) {
	if (call->reply_size + size > call->reply_capacity) {
		call->reply_capacity = 2 * (call->reply_size + size) + 512;
		call->reply = must(realloc(call->reply, call->reply_capacity));
	}
	if (size > 0)
		memcpy(call->reply + call->reply_size, bytes, size);
	call->reply_size += size;
}

static void put_number(struct call *call, uint64_t n) { put(call, &n, sizeof n); }

static void put_string(struct call *call, const char *bytes, size_t size) {
	put_number(call, size);
	put(call, bytes, size);
	put(call, "", 1);
}

// put_section copies a section into the reply, and returns an error if it has one.
static int put_section(struct call *call, struct section *section) {
	put_number(call, section->more);
	size_t count_at = call->reply_size;
	uint64_t count = 0;
	put_number(call, count);
	for (int error = section->error;; count++) {
		char *name = NULL, *value = NULL;
		size_t name_size = 0, value_size = 0;
		if (error >= 0 && section->rows != NULL)
			error = rados_omap_get_next2(section->rows, &name, &value, &name_size, &value_size);
		else if (error >= 0)
			error = rados_getxattrs_next(section->xattrs, (const char **)&name, (const char **)&value, &value_size);
		if (error < 0)
			return error;
		if (name == NULL)
			break;
		put_string(call, name, section->rows != NULL ? name_size : strlen(name));
		put_string(call, value, value_size);
	}
	memcpy(call->reply + count_at, &count, sizeof count);
	return 0;
}

// complete runs on a thread of librados. Once the token is sent, call may be freed.
static void complete(rados_completion_t completion, void *arg) {
	struct call *call = arg;
	call->result = rados_aio_get_return_value(completion);
	call->version = rados_aio_get_version(completion);
	if (call->result >= 0 && call->read_error < 0)
		call->result = call->read_error;
	for (size_t i = 0; i < call->section_count && call->result >= 0; i++)
		call->result = put_section(call, &call->sections[i]);
	uint64_t token = call->token;
	int pipe = call->pipe;
	while (write(pipe, &token, sizeof token) < 0 && errno == EINTR) {
	}
}

static struct call *new_call(int pipe, uint64_t token, size_t sections) {
	struct call *call = must(calloc(1, sizeof *call + sections * sizeof(struct section)));
	call->pipe = pipe;
	call->token = token;
	if (rados_aio_create_completion2(call, complete, &call->completion) < 0)
		abort(); // it only allocates
	return call;
}

void free_call(struct call *call) {
	for (size_t i = 0; i < call->section_count; i++) {
		if (call->sections[i].rows != NULL)
			rados_omap_get_end(call->sections[i].rows);
		else
			rados_getxattrs_end(call->sections[i].xattrs);
	}
	rados_aio_release(call->completion);
	if (call->owns_data)
		free(call->data);
	free(call->reply);
	free(call);
}

static struct call *started(struct call *call, int result) {
	if (result >= 0)
		return call;
	free_call(call);
	return NULL;
}

// add_guard adds the step to whichever of the two operations is not NULL.
static void add_guard(rados_write_op_t w, rados_read_op_t r, enum step step, struct script *s) {
	if (step == STEP_ASSERT_EXISTS) {
		w ? rados_write_op_assert_exists(w) : rados_read_op_assert_exists(r);
		return;
	}
	uint64_t n = take_number(s);
	if (step == STEP_ASSERT_VERSION) {
		w ? rados_write_op_assert_version(w, n) : rados_read_op_assert_version(r, n);
		return;
	}
	struct string name = take_string(s), value = take_string(s);
	if (step == STEP_CMP_XATTR)
		w ? rados_write_op_cmpxattr(w, name.bytes, n, value.bytes, value.size)
		  : rados_read_op_cmpxattr(r, name.bytes, n, value.bytes, value.size);
	else
		w ? rados_write_op_omap_cmp2(w, name.bytes, n, value.bytes, name.size, value.size, NULL)
		  : rados_read_op_omap_cmp2(r, name.bytes, n, value.bytes, name.size, value.size, NULL);
}

struct call *start_write(rados_ioctx_t io, int pipe, uint64_t token, const char *script, size_t script_size,
	const char *data, size_t data_size, int flags) {
	struct script s = {script, script + script_size};
	const char *object = take_string(&s).bytes;
	rados_write_op_t op = rados_create_write_op();
	while (s.next < s.end) {
		enum step step = take_number(&s);
		switch (step) {
		case STEP_CREATE:
			rados_write_op_create(op, take_number(&s) ? LIBRADOS_CREATE_EXCLUSIVE : LIBRADOS_CREATE_IDEMPOTENT, NULL);
			break;
		case STEP_WRITE:
			rados_write_op_write_full(op, data_size > 0 ? data : "", data_size);
			break;
		case STEP_SET_XATTR: {
			struct string name = take_string(&s), value = take_string(&s);
			rados_write_op_setxattr(op, name.bytes, value.bytes, value.size);
			break;
		}
		case STEP_REMOVE_XATTR:
			rados_write_op_rmxattr(op, take_string(&s).bytes);
			break;
		case STEP_SET_ROWS: {
			size_t n = take_number(&s);
			struct strings list = take_lists(&s, n, 2);
			rados_write_op_omap_set2(op, list.bytes, list.bytes + n, list.sizes, list.sizes + n, n);
			free_strings(list);
			break;
		}
		case STEP_REMOVE_ROWS: {
			size_t n = take_number(&s);
			struct strings list = take_lists(&s, n, 1);
			rados_write_op_omap_rm_keys2(op, list.bytes, list.sizes, n);
			free_strings(list);
			break;
		}
		case STEP_REMOVE:
			rados_write_op_remove(op);
			break;
		default:
			add_guard(op, NULL, step, &s);
		}
	}
	struct call *call = new_call(pipe, token, 0);
	int result = rados_aio_write_op_operate(op, io, call->completion, object, NULL, flags);
	rados_release_write_op(op);
	return started(call, result);
}

struct call *start_read(rados_ioctx_t io, int pipe, uint64_t token, const char *script, size_t script_size,
	char *buffer, size_t sections) {
	struct script s = {script, script + script_size};
	const char *object = take_string(&s).bytes;
	struct call *call = new_call(pipe, token, sections);
	rados_read_op_t op = rados_create_read_op();
	while (s.next < s.end) {
		enum step step = take_number(&s);
		struct section *section = &call->sections[call->section_count];
		switch (step) {
		case STEP_READ: {
			uint64_t offset = take_number(&s), length = take_number(&s);
			call->owns_data = buffer == NULL;
			call->data = buffer != NULL ? buffer : must(malloc(length));
			rados_read_op_read(op, offset, length, call->data, &call->data_size, &call->read_error);
			break;
		}
		case STEP_GET_XATTRS:
			rados_read_op_getxattrs(op, &section->xattrs, &section->error);
			call->section_count++;
			break;
		case STEP_GET_ROWS: {
			size_t n = take_number(&s);
			struct strings list = take_lists(&s, n, 1);
			rados_read_op_omap_get_vals_by_keys2(op, list.bytes, n, list.sizes, &section->rows, &section->error);
			free_strings(list);
			call->section_count++;
			break;
		}
		case STEP_SCAN: {
			uint64_t limit = take_number(&s);
			struct string after = take_string(&s), prefix = take_string(&s);
			rados_read_op_omap_get_vals2(op, after.bytes, prefix.bytes, limit, &section->rows, &section->more, &section->error);
			call->section_count++;
			break;
		}
		default:
			add_guard(NULL, op, step, &s);
		}
	}
	int result = rados_aio_read_op_operate(op, io, call->completion, object, LIBRADOS_OPERATION_NOFLAG);
	rados_release_read_op(op);
	return started(call, result);
}
