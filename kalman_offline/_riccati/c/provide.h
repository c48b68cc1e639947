/* The gains of a filter that has left its schedule. ../../_estimation/replan.py is the same. */
#pragma once

#include "step.h"

#define REJOINED 1e-11

/* The factor before a row. A cycle's first row follows its last, once it repeats. */
INLINE const double *planned_before(const Replanner *r, const Request *request) {
    const bool is_first_of_cycle = request->row == r->rows - r->cycle;
    const bool has_wrapped = is_first_of_cycle && request->steps > request->row;
    return r->factors + (has_wrapped ? r->rows : request->row) * factor_size(&r->system);
}

/* Whether a step has left the covariance that the schedule has after that row. */
INLINE bool has_rejoined(const Replanner *r, Size row, const double *packed, double log_norm) {
    const System *s = &r->system;
    if (row == r->rows || !(fabs(log_norm - r->log_norm[row]) <= REJOINED * s->m)) return false;
    const Factor ours = unpack(s, packed, 0);
    const Factor planned = unpack(s, r->factors + (row + 1) * factor_size(s), 0);
    if (ours.d || planned.d) return false;
    const double *scale = r->scale + row * s->n;
    for (Size i = 0; i < s->n; i++)
        for (Size j = 0; j <= i; j++) {
            const double change =
                row_product(ours.finite, i, j, s->n) - row_product(planned.finite, i, j, s->n);
            if (!(fabs(change) <= REJOINED * scale[i] * scale[j])) return false;
        }
    return true;
}

INLINE Factor unpack_memory(const System *s, const double *memory) {
    const double extra = s->slack ? memory[memory_size(s) - 1] : 0;
    return unpack(s, memory, extra > 0 && extra <= s->slack ? (Size)extra : 0);
}

/* The unused columns are cleared, so that a checkpoint holds nothing of the filter's past. */
INLINE void note_extra(const System *s, double *memory, Size extra) {
    const Size used = extra ? s->n * (s->n + extra) : factor_size(s);
    clear(memory + used, memory + memory_size(s));
    memory[memory_size(s) - 1] = (double)extra;
}

/* Whether a step is cheaper if it makes P(n|n-1) triangular, and not P(n|n). That needs many
 * noises, and the outputs must all arrive, so as to leave a square factor. */
INLINE bool prefers_early_triangle(const System *s, const Request *request, const Factor *before) {
    for (Size i = 0; i < s->m; i++)
        if (!request->seen[i]) return false;
    return s->n >= 8 && 2 * s->q > s->n && !s->slack && !s->is_singular && !before->d;
}

/* Gather the states' rows into n columns. G√Q is a Cholesky factor as a rule, so each row brings
 * just one more of its columns into the reflections. */
FUNCTION void triangularize_prediction(const System *s, Work *w) {
    const Size n = s->n, stop = n + s->q;
    const Columns F = w->finite;
    Size width = n, waiting = n;
    clear(w->next.data, w->diffuse.data);
    for (Size j = 0; j < n; j++) {
        const Size r = w->states + j;
        Size needed = stop;
        while (needed > waiting && !column(F, needed - 1)[r]) needed--;
        for (; waiting < needed; waiting++, width++)
            if (width < waiting) copy(column(F, width), column(F, waiting), F.height);
        double *to = column(w->next, j);
        to[r] = reflect(F, &width, r, w->end, TINY * TINY, false, w->row, to);
    }
    memcpy(F.data, w->next.data, sizeof(double) * n * F.height);
    clear(column(F, n), column(F, n + s->m));
    w->width = n + s->m;
}

FUNCTION bool provide(const GainProvider *self, const Request *request, Gain *gain, double *memory,
                      double *scratch) {
    const Replanner *r = (const Replanner *)self;
    const System *s = &r->system;
    const Size n = s->n, m = s->m;
    double *K = scratch;
    double *whitener = K + n * m;
    double *std = whitener + m * m;
    double *output_std_pred = std + n;
    double *output_std_filt = output_std_pred + m;

    Work w;
    const Factor before = request->memory ? unpack_memory(s, request->memory)
                                          : unpack(s, planned_before(r, request), 0);
    double *free = scratch + gain_size(s);
    const bool is_early = prefers_early_triangle(s, request, &before);
    if (is_early) {
        predict_states(s, &w, free, request->steps, request->slice, &before, 0);
        triangularize_prediction(s, &w);
        predict_outputs(s, &w);
    } else {
        predict(s, &w, free, request->steps, request->slice, &before, 0);
    }
    if (request->wants_output_std) {
        Factor outputs = predicted_outputs(s, &w);
        outputs.width -= m; /* without R */
        write_deviations(output_std_pred, &outputs);
    }
    correct(s, &w, request->seen, NULL);
    const bool is_square = is_early && w.width == n;
    const Size extra = keep_factor(s, &w, memory, is_square || has_room(s, &before));
    if (s->slack) note_extra(s, memory, extra);
    read_gain(s, &w, K, whitener);
    const Factor filtered = filtered_states(s, &w);
    write_deviations(std, &filtered);
    if (request->wants_output_std)
        write_output_deviations(output_std_filt, s, C_at(s, w.time_index), &filtered, w.spare);
    *gain = (Gain){K, whitener, std, w.log_norm, output_std_pred, output_std_filt};
    return !extra && has_rejoined(r, request->row, memory, w.log_norm);
}
